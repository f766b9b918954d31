import { inspect } from "node:util";
import { quote } from "../../protocol/names.ts";
import { OptionError, type Rule } from "../filesystem/option-rules.ts";

/** @throws OptionError naming the first option of the function `call` that is unknown or breaks its rule. */
export function checkOptionsOf<Options>(
  call: string,
  options: Options,
  rules: Readonly<Record<keyof Options, Rule>>,
): void {
  if (typeof options !== "object" || options === null) {
    throw new OptionError(`The options of ${call}() are an object, not ${inspect(options)}.`);
  }
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(rules, name)) {
      throw new OptionError(`${call}() has no option ${quote(name)}. It takes ${Object.keys(rules).join(", ")}.`);
    }
    const { accepts, expected } = rules[name as keyof Options];
    if (value !== undefined && !accepts(value)) {
      throw new OptionError(`The ${call}() option ${name} must be ${expected}, not ${inspect(value)}.`);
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
