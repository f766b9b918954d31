import { inspect, types } from "node:util";
import { printable } from "../../../protocol/names.ts";
import type { ErrorHandler } from "../../options/index.ts";
import { BadResult } from "../messages/index.ts";

/** The operation of a report that no request failed for, such as why a fast path is not used. */
export const NOTICE = "notice";

const REMEMBERED_ERRORS = 1000;

function show(error: unknown): string {
  try {
    return error instanceof BadResult ? error.message : inspect(error);
  } catch {
    return "a value that cannot be printed";
  }
}

/** Prints each distinct error once, so that a program retrying in a loop does not flood the terminal. */
function printOnce(): ErrorHandler {
  const printed = new Set<string>();
  return (error, operation) => {
    const text = `fusewire: ${operation === NOTICE ? (error as Error).message : `${operation} failed: ${show(error)}`}`;
    if (printed.has(text) && operation !== NOTICE) return;
    if (printed.size === REMEMBERED_ERRORS) printed.clear();
    printed.add(text);
    console.error(text.split("\n").map(printable).join("\n"));
  };
}

/** An error handler that never throws, since its caller still has a reply to send. */
export function safeReporter(onError: ErrorHandler | undefined): ErrorHandler {
  const print = printOnce();
  return (error, operation) => {
    try {
      const result: unknown = (onError ?? print)(error, operation);
      if (types.isPromise(result)) result.catch((failure) => print(failure, "onError"));
    } catch (failure) {
      print(failure, "onError");
    }
  };
}
