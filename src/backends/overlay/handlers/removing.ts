// Each change here has one system call that makes it show. The steps around that call show nothing, because a whiteout
// hides only what is below it: beside a file it has no effect, and beside a directory it makes that one opaque.
import { OpenFlag } from "../../../../protocol/call-flags.ts";
import { type Awaitable, andFinally, andThen } from "../../../filesystem/awaitable.ts";
import { errno, unlessFailing } from "../../../filesystem/errors.ts";
import type { RequestOf } from "../../../filesystem/filesystem.ts";
import type { Caller, NameRequest } from "../../../filesystem/requests.ts";
import { AtFlag, renameat2, unlinkat } from "../../../sys/at.ts";
import { check, duplicate } from "../../../sys/descriptors.ts";
import { close } from "../../../sys/files.ts";
import { statOf } from "../../host/attributes.ts";
import { hostName, renameFlags, reopen } from "../../host/names.ts";
import type { CopyUp } from "../copy-up/index.ts";
import { addWhiteout, checkNewName, checkWhiteoutFits, makeOpaque, removeMarkers } from "../layers/markers.ts";
import { type Directory, inDirectory } from "../merged/directory.ts";
import type { Handlers, Node, Place } from "../merged/node.ts";
import type { Stack } from "../merged/stack.ts";
import { clearWhiteoutDevice } from "./names.ts";

/** A name, what it leads to, and whether a lower layer has it too. */
interface Slot extends Place {
  readonly node: Node | undefined;
  readonly inLower: boolean;
  readonly caller: Caller;
}

/** The handlers that take names away. */
export function removingHandlers(stack: Stack, copyUp: CopyUp): Handlers {
  const { table } = stack;

  /** The kernel locks the directory for the whole request, so the slot stays true while `use` waits. */
  function withSlot(
    inode: number,
    name: string,
    caller: Caller,
    use: (slot: Slot) => Awaitable<void>,
  ): Awaitable<void> {
    stack.writable();
    const parent = table.get(inode);
    const slot = inDirectory(stack, parent, caller, (directory) => {
      const inLower = directory.isInLower(name);
      return { parent, name, caller, inLower, node: directory.child(name) };
    });
    const held = slot.node ?? parent;
    held.holds++;
    return andFinally(
      () => use(slot),
      () => table.release(held),
    );
  }

  /** Runs `change` with the slot's directory in the upper layer. */
  function changing({ parent, name, caller }: Slot, change: (directory: Directory) => void): void {
    copyUp.directory(parent);
    inDirectory(stack, parent, caller, (directory) => {
      try {
        change(directory);
      } finally {
        unlessFailing(() => stack.writable().settle(directory.path, directory.upper, name));
      }
    });
  }

  /** Refuses unless `node` may give way to a directory, or to anything else. */
  function checkRemovable(node: Node, asDirectory: boolean): void {
    if (node.isDirectory !== asDirectory) throw errno(asDirectory ? "ENOTDIR" : "EISDIR");
    if (asDirectory && !inDirectory(stack, node, undefined, (directory) => directory.entries().next().done)) {
      throw errno("ENOTEMPTY");
    }
  }

  /** Hides what is below an upper file, before that file leaves. */
  function cover({ path, upper }: Directory, { name, inLower }: Slot): void {
    if (inLower) stack.writable().quietly(path, upper, () => addWhiteout(upper, name));
  }

  /** Makes an upper directory that shows nothing truly empty. */
  function empty(directory: Directory, slot: Slot, node: Node): void {
    const [top, below] = node.layers;
    stack.writable().quietlyAt(node.path, (fd) => {
      // It keeps its number if this goes no further.
      if (below) stack.origins.write(fd, { layer: below, path: node.path, ino: node.ino });
      cover(directory, slot);
      node.layers = [top];
      removeMarkers(fd, { keepOpaque: false });
    });
  }

  /** Runs a call that takes a name from its file. The kernel may go on using the file, so a nameless one is pinned. */
  function vacate(node: Node, place: Slot, call: () => void): void {
    // With attributes comes a descriptor that was opened just for this, and that is O_PATH already.
    const fd = stack.reach(node, place.caller, (held, stat) =>
      stat ? duplicate(held) : check(reopen(held, OpenFlag.O_PATH), "open"),
    );
    try {
      call();
      table.goneFrom(node, place);
      if (node.places.length === 0) node.pinned ??= fd;
      if (node.isUpper && statOf(fd).nlink === 0) {
        for (const notes of [stack.origins, stack.owners]) notes.forget(node.identity.ino);
      }
    } finally {
      if (node.pinned !== fd) close(fd);
    }
  }

  function remove({ parent, name, caller }: NameRequest, asDirectory: boolean): Awaitable<void> {
    return withSlot(parent, name, caller, (slot) => {
      const { node } = slot;
      if (!node) throw errno("ENOENT");
      checkRemovable(node, asDirectory);
      if (slot.inLower) checkWhiteoutFits(name);
      return andThen(copyUp.beforeUnlink(node, caller), () =>
        changing(slot, (directory) => {
          if (!node.isUpper) return vacate(node, slot, () => addWhiteout(directory.upper, name));
          if (asDirectory) empty(directory, slot, node);
          else cover(directory, slot);
          const flags = asDirectory ? AtFlag.REMOVEDIR : 0;
          vacate(node, slot, () =>
            directory.asCaller(() => check(unlinkat(directory.upper, hostName(name), flags), "unlink")),
          );
        }),
      );
    });
  }

  /** A directory must not merge with one that lies below its new name. */
  function prepareArrival(node: Node, { inLower }: Slot): void {
    if (node.isDirectory && inLower) stack.writable().quietlyAt(node.path, makeOpaque);
  }

  function moved(node: Node, from: Slot, to: Slot): void {
    table.goneFrom(node, from);
    table.seenAt(node, to, Infinity);
  }

  function move(request: RequestOf<"rename">, node: Node, from: Slot, to: Slot): void {
    changing(from, (source) =>
      changing(to, (target) => {
        const flags = renameFlags(request);
        const directory = source.upper;
        const call = () =>
          target.asCaller(() =>
            check(renameat2(directory, hostName(from.name), target.upper, hostName(to.name), flags), "rename"),
          );
        const other = to.node;
        prepareArrival(node, to);
        if (other && request.exchange) {
          prepareArrival(other, from);
          call();
          moved(other, to, from);
        } else {
          // Something may have been made in it while the source was copied.
          if (other) checkRemovable(other, node.isDirectory);
          else clearWhiteoutDevice(stack, target, to.name);
          if (other?.isDirectory && other.isUpper) empty(target, to, other);
          cover(source, from);
          if (other) vacate(other, to, call);
          else call();
        }
        moved(node, from, to);
      }),
    );
  }

  function rename(request: RequestOf<"rename">, from: Slot, to: Slot): Awaitable<void> {
    const { caller, exchange, noReplace } = request;
    const { node } = from;
    const other = to.node;
    if (!node || (exchange && !other)) throw errno("ENOENT");
    if (other && noReplace) throw errno("EEXIST");
    if (other === node) return;
    if (!exchange) {
      if (other) checkRemovable(other, node.isDirectory);
      if (from.inLower) checkWhiteoutFits(from.name);
      if (to.inLower && other?.isDirectory && other.isUpper) checkWhiteoutFits(to.name);
    }
    const prepareOther = () => other && (exchange ? copyUp.whole(other, caller) : copyUp.beforeUnlink(other, caller));
    return andThen(andThen(copyUp.whole(node, caller), prepareOther), () => move(request, node, from, to));
  }

  return {
    unlink: (request) => remove(request, false),
    rmdir: (request) => remove(request, true),

    rename(request) {
      if (request.whiteout) throw errno("EINVAL", "an overlay cannot hold another's whiteouts");
      checkNewName(request.newName);
      return withSlot(request.parent, request.name, request.caller, (from) =>
        withSlot(request.newParent, request.newName, request.caller, (to) => rename(request, from, to)),
      );
    },
  };
}
