import { encodeName } from "../../protocol/names.ts";
import { errno } from "../filesystem/errors.ts";

/** A path or name as C takes it. Throws EINVAL if it holds a NUL, where C would cut it short. */
export function cString(text: string): Buffer {
  if (text.includes("\0")) throw errno("EINVAL", "a path or name cannot hold a NUL character");
  return encodeName(`${text}\0`);
}
