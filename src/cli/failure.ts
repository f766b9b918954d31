import { CommanderError } from "commander";
import { printable } from "../../protocol/names.ts";
import { messageOf } from "../filesystem/errors.ts";
import { OptionError } from "../options/index.ts";
import { TraceError } from "../recording/index.ts";
import { withTypableCommands } from "./hints.ts";

export const ExitStatus = { done: 0, failed: 1, badUsage: 2 } as const;

export function printableLines(text: string): string {
  return text.split("\n").map(printable).join("\n");
}

/** Prints a failure as one message with no stack, and returns the status to exit with. */
export function exitStatusFor(error: unknown): number {
  // Commander has printed its own.
  if (error instanceof CommanderError) return error.exitCode === 0 ? ExitStatus.done : ExitStatus.badUsage;
  const message = messageOf(error);
  console.error(`fusewire: ${printableLines(withTypableCommands(message))}`);
  return error instanceof OptionError || error instanceof TraceError ? ExitStatus.badUsage : ExitStatus.failed;
}
