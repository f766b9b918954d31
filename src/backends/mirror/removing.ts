import type { RequestOf } from "../../filesystem/filesystem.ts";
import type { Caller, NameRequest } from "../../filesystem/requests.ts";
import { AtFlag, NO_NAME, renameat2, unlinkat } from "../../sys/at.ts";
import { check } from "../../sys/descriptors.ts";
import { close } from "../../sys/files.ts";
import { statx } from "../../sys/stat.ts";
import { statOf } from "../host/attributes.ts";
import { asCaller } from "../host/creating.ts";
import { hold, hostName, renameFlags } from "../host/names.ts";
import type { Node, Place } from "./node.ts";
import { reach, reachToChange, reachToRead } from "./reach.ts";
import type { Handlers, NodeTable } from "./table.ts";

/** A place, with its directory open. */
interface Slot extends Place {
  readonly directory: number;
  readonly bytes: Buffer;
}

/** The handlers that take names away. */
export function removingHandlers(table: NodeTable): Handlers {
  function withSlot(how: typeof reach, inode: number, name: string, caller: Caller, use: (slot: Slot) => void): void {
    const parent = table.get(inode);
    how(table, parent, caller, (directory) => use({ parent, name, directory, bytes: hostName(name) }));
  }

  /** Runs a call that takes a name from its file. The kernel may go on using the file, so a nameless one is pinned. */
  function vacate({ parent, name, directory, bytes }: Slot, call: () => void): void {
    const fd = hold(directory, bytes);
    let node: Node | undefined;
    try {
      if (fd !== undefined) node = table.find(statOf(fd, AtFlag.STATX_DONT_SYNC), fd, NO_NAME);
      call();
      node?.goneFrom(parent, name);
      // A directory that was moved at the last moment, not removed, must not become a way out of the source.
      if (node && fd !== undefined && !node.place && (!node.isDirectory || statOf(fd).nlink === 0)) node.pinned ??= fd;
    } finally {
      if (fd !== undefined && node?.pinned !== fd) close(fd);
    }
  }

  function remove({ parent, name, caller }: NameRequest, flags: number): void {
    withSlot(reachToRead, parent, name, caller, (slot) =>
      vacate(slot, () => check(unlinkat(slot.directory, slot.bytes, flags), "unlink")),
    );
  }

  /** Notes that the file now at `to` came from `from`. */
  function arrived(from: Slot, to: Slot): void {
    const stat = statx(to.directory, to.bytes, AtFlag.STATX_DONT_SYNC);
    const node = stat && table.find(stat, to.directory, to.bytes);
    if (!stat || !node) return;
    node.goneFrom(from.parent, from.name);
    node.seenAt(to.parent, to.name, stat.nlink);
  }

  function rename(request: RequestOf<"rename">, from: Slot, to: Slot): void {
    const call = () =>
      check(renameat2(from.directory, from.bytes, to.directory, to.bytes, renameFlags(request)), "rename");
    if (request.exchange) {
      call();
      arrived(to, from);
    } else {
      vacate(to, request.whiteout ? () => asCaller(request.caller, call) : call);
    }
    arrived(from, to);
  }

  return {
    unlink: (request) => remove(request, 0),
    rmdir: (request) => remove(request, AtFlag.REMOVEDIR),
    rename: (request) =>
      withSlot(reach, request.parent, request.name, request.caller, (from) =>
        withSlot(reachToChange, request.newParent, request.newName, request.caller, (to) => rename(request, from, to)),
      ),
  };
}
