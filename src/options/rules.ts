// Checks on the options and paths that public functions take.
import { inspect } from "node:util";
import { printable, quote } from "../../protocol/names.ts";

/** An option is unknown, or its value is wrong. */
export class OptionError extends TypeError {
  override readonly name = "OptionError";

  constructor(message: string) {
    super(printable(message));
  }
}

export interface Rule {
  readonly expected: string;
  accepts(value: unknown): boolean;
}

/** @throws OptionError naming the first option of the function `call` that is unknown or breaks its rule. */
export function checkOptionsOf<Options>(
  call: string,
  options: Options,
  rules: Readonly<Record<keyof Options, Rule>>,
): void {
  if (typeof options !== "object" || options === null) {
    throw new OptionError(`The ${call} options are an object, not ${inspect(options)}.`);
  }
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(rules, name)) {
      throw new OptionError(
        `Unknown ${call} option ${quote(name)}. The options are: ${Object.keys(rules).join(", ")}.`,
      );
    }
    const { accepts, expected } = rules[name as keyof Options];
    if (value !== undefined && !accepts(value)) {
      throw new OptionError(`The ${call} option ${name} must be ${expected}, not ${inspect(value)}.`);
    }
  }
}

/** An empty path would resolve to the working directory, as when a script's variable is unset. */
export function isPath(path: unknown): path is string {
  return typeof path === "string" && path !== "" && !path.includes("\0");
}

export function checkPaths(call: string, ...paths: readonly unknown[]): void {
  for (const path of paths) if (!isPath(path)) throw new TypeError(`${call}() takes a path, not ${inspect(path)}.`);
}

export const flag: Rule = { expected: "true or false", accepts: (value) => typeof value === "boolean" };
export const callback: Rule = { expected: "a function", accepts: (value) => typeof value === "function" };
export const filePath: Rule = { expected: "the path of a file", accepts: isPath };
export const seconds: Rule = {
  expected: "0 or more seconds",
  accepts: (value) => typeof value === "number" && value >= 0,
};

export function integer(least: number, most: number): Rule {
  return {
    expected: `an integer from ${least} to ${most}`,
    accepts: (value) => typeof value === "number" && Number.isInteger(value) && value >= least && value <= most,
  };
}

export function permissions(most: number): Rule {
  return { ...integer(0, most), expected: `an integer from 0 to 0o${most.toString(8)}` };
}

export function oneOf(...choices: readonly string[]): Rule {
  return { expected: `one of ${choices.join(", ")}`, accepts: (value) => choices.some((choice) => choice === value) };
}

export const LONGEST_TIMER_SECONDS = 2_000_000;

export const timeLimit: Rule = {
  expected: `more than 0 and at most ${LONGEST_TIMER_SECONDS} seconds`,
  accepts: (value) => typeof value === "number" && value > 0 && value <= LONGEST_TIMER_SECONDS,
};
