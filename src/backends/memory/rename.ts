import { FileType } from "../../filesystem/attributes.ts";
import { errno } from "../../filesystem/errors.ts";
import type { RequestOf } from "../../filesystem/filesystem.ts";
import { find, findExisting, isDots } from "./names.ts";
import type { Node } from "./node.ts";
import type { Store } from "./store.ts";

/** renameat2(2). The checks come in the kernel's order, and all before the first change. */
export function rename(store: Store, request: RequestOf<"rename">): void {
  const { name, newName, noReplace, exchange, whiteout } = request;
  if (exchange && (noReplace || whiteout)) throw errno("EINVAL");
  const from = store.directory(request.parent);
  const to = store.directory(request.newParent);
  if (isDots(name)) throw errno("EBUSY");
  if (isDots(newName)) throw errno(noReplace ? "EEXIST" : "EBUSY");

  const source = findExisting(from, name);
  const target = exchange ? findExisting(to, newName) : find(to, newName);
  if (target && noReplace) throw errno("EEXIST");
  if (source.directory && to.isWithin(source.directory)) throw errno("EINVAL");
  if (target?.directory && from.isWithin(target.directory)) throw errno(exchange ? "EINVAL" : "ENOTEMPTY");
  if (source === target) return;
  if (target && !exchange) checkReplaceable(source, target);

  const leftBehind = whiteout ? store.create(from, FileType.characterDevice, request.caller) : exchange && target;
  if (leftBehind) from.set(name, leftBehind);
  else from.delete(name, source);
  to.set(newName, source);
  if (target && !exchange) store.unlinked(target);
}

function checkReplaceable(source: Node, target: Node): void {
  if (target.directory === undefined) {
    if (source.directory) throw errno("ENOTDIR");
  } else {
    if (source.directory === undefined) throw errno("EISDIR");
    if (!target.directory.isEmpty) throw errno("ENOTEMPTY");
  }
}
