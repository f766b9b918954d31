import { inspect } from "node:util";
import { quote } from "../../../protocol/names.ts";

/** @throws TypeError naming the first option that is unknown, or is not of its type in `types`. */
export function checkOptionTypes(call: string, options: object, types: Readonly<Record<string, string>>): void {
  if (typeof options !== "object" || options === null) {
    throw new TypeError(`The options of ${call}() are an object, not ${inspect(options)}.`);
  }
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(types, name)) {
      throw new TypeError(`${call}() has no option ${quote(name)}. It takes ${Object.keys(types).join(", ")}.`);
    }
    if (value !== undefined && typeof value !== types[name]) {
      throw new TypeError(`The option ${name} of ${call}() must be of type ${types[name]}, not ${inspect(value)}.`);
    }
  }
}

export function checkPaths(call: string, ...paths: readonly string[]): void {
  for (const path of paths) {
    if (typeof path !== "string" || path === "" || path.includes("\0")) {
      throw new TypeError(`${call}() takes a path, not ${inspect(path)}.`);
    }
  }
}
