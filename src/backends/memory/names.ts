import { nameLength } from "../../../protocol/names.ts";
import { errno } from "../../filesystem/errors.ts";
import type { Directory, Node } from "./node.ts";

/** In bytes, for files and for extended attributes. */
export const MAX_NAME_LENGTH = 255;

export function isDots(name: string): boolean {
  return name === "." || name === "..";
}

/** What a name leads to, if anything. Fails for a name that no directory can hold. */
export function find(directory: Directory, name: string): Node | undefined {
  const node = directory.get(name);
  if (node !== undefined) return node;
  if (isDots(name)) return name === "." ? directory.node : directory.parent.node;
  if (name === "") throw errno("ENOENT");
  // No UTF-16 unit takes more than three bytes.
  if (name.length * 3 > MAX_NAME_LENGTH && nameLength(name) > MAX_NAME_LENGTH) throw errno("ENAMETOOLONG");
  if (name.includes("/") || name.includes("\0")) throw errno("EINVAL");
  return undefined;
}

export function findExisting(directory: Directory, name: string): Node {
  const node = find(directory, name);
  if (node === undefined) throw errno("ENOENT");
  return node;
}
