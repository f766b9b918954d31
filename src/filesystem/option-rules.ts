// What the options of mounting and replaying may hold.
import { printable } from "../../protocol/names.ts";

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

export const flag: Rule = { expected: "true or false", accepts: (value) => typeof value === "boolean" };
export const callback: Rule = { expected: "a function", accepts: (value) => typeof value === "function" };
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

export function oneOf(...choices: readonly string[]): Rule {
  return { expected: `one of ${choices.join(", ")}`, accepts: (value) => choices.some((choice) => choice === value) };
}

export const LONGEST_TIMER_SECONDS = 2_000_000;

export const timeLimit: Rule = {
  expected: `more than 0 and at most ${LONGEST_TIMER_SECONDS} seconds`,
  accepts: (value) => typeof value === "number" && value > 0 && value <= LONGEST_TIMER_SECONDS,
};
