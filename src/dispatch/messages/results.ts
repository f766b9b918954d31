// Checks on what handlers return. A wrong value must become EIO and a report, never wrong bytes.
import { inspect } from "node:util";
import { isBytes } from "../../../protocol/bytes.ts";

/** The longest name that every kernel accepts. */
export const MAX_NAME_BYTES = 1024;

/** Its stack holds only the library's frames, as the handler has returned by then. */
export class BadResult extends TypeError {}

export function badResult(what: string, expected: string, value: unknown): TypeError {
  const isMode = what.endsWith("mode") && isU32(value);
  const shown = isMode
    ? `0o${Number(value).toString(8)}`
    : inspect(value, { depth: 0, maxStringLength: 80, maxArrayLength: 4, breakLength: Infinity });
  return new BadResult(`${what} must be ${expected}, but is ${shown}`);
}

export function checkObject<Value>(what: string, value: Value): Value & object {
  if (typeof value !== "object" || value === null) throw badResult(what, "an object", value);
  return value;
}

/** An integer from 0 to `max`. */
export function checkCount(what: string, value: unknown, max = Number.MAX_SAFE_INTEGER): number {
  if (typeof value === "number" && value >= 0 && value <= max && Math.floor(value) === value) return value;
  throw badResult(what, `an integer from 0 to ${max}`, value);
}

export function isU32(value: unknown): value is number {
  return typeof value === "number" && value >>> 0 === value;
}

export function checkU32(what: string, value: unknown): number {
  return checkCount(what, value, 2 ** 32 - 1);
}

export function checkBytes(what: string, value: unknown): Uint8Array {
  if (isBytes(value)) return value;
  throw badResult(what, "a Buffer or Uint8Array", value);
}

/** A string that C can carry. */
export function checkText(what: string, value: unknown): string {
  if (typeof value === "string" && value !== "" && !value.includes("\0")) return value;
  throw badResult(what, "a string that is not empty and holds no NUL", value);
}
