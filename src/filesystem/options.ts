import { inspect } from "node:util";
import { quote } from "../../protocol/names.ts";

/** @throws TypeError unless `options`, as given to the function `taker`, is an object with only these names. */
export function checkOptionNames<Options>(taker: string, options: Options, names: readonly (keyof Options)[]): void {
  if (typeof options !== "object" || options === null) {
    throw new TypeError(`${taker}() takes an object of options, not ${inspect(options)}`);
  }
  const unknown = Object.keys(options).find((name) => !names.includes(name as keyof Options));
  if (unknown !== undefined)
    throw new TypeError(`${taker} has no option ${quote(unknown)}; it takes ${names.join(", ")}`);
}
