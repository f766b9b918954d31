import { FileType } from "../../filesystem/attributes.ts";
import { errno, errnoOf } from "../../filesystem/errors.ts";
import type { NameRequest } from "../../filesystem/requests.ts";
import { mkdirat, mknodat, NO_NAME, symlinkat } from "../../sys/at.ts";
import { check } from "../../sys/descriptors.ts";
import { close } from "../../sys/files.ts";
import type { Stat } from "../../sys/stat.ts";
import { cString } from "../../sys/strings.ts";
import { statOf } from "../host/attributes.ts";
import { asCaller, undoUmask } from "../host/creating.ts";
import { addLink, hold, hostName } from "../host/names.ts";
import type { Handlers } from "./handlers.ts";
import type { Node } from "./node.ts";
import { reach } from "./reach.ts";
import type { NodeTable } from "./table.ts";

/** The handlers that find names and add them. */
export function nameHandlers(table: NodeTable): Handlers {
  const { root } = table;

  function lookUp(parent: Node, directory: number, name: string): Stat | undefined {
    const bytes = hostName(name);
    const stat = root.look(directory, parent.identity.volume, bytes);
    // A loop means that the path to `parent` is out of date.
    if (stat && !table.enter(stat, directory, bytes).seenAt(parent, name, stat.nlink)) throw errno("ESTALE");
    return stat;
  }

  /** A name that fails is still listed, and its own lookup gives the error. */
  function describe(parent: Node, directory: number, name: string): Stat | undefined {
    try {
      return lookUp(parent, directory, name);
    } catch (error) {
      if (errnoOf(error) === undefined) throw error;
      return undefined;
    }
  }

  function make(request: NameRequest, mode: number, call: (directory: number, name: Buffer) => number): Stat {
    const { name, caller } = request;
    const parent = table.get(request.parent);
    const bytes = hostName(name);
    return reach(root, parent, (directory) => {
      asCaller(caller, () => check(call(directory, bytes), "making a file"));
      const fd = hold(directory, bytes);
      if (fd === undefined) throw errno("ENOENT");
      try {
        const stat = undoUmask(directory, fd, mode, caller);
        table.enter(stat, fd, NO_NAME).seenAt(parent, name, stat.nlink);
        return stat;
      } finally {
        close(fd);
      }
    });
  }

  return {
    lookup(request) {
      const parent = table.get(request.parent);
      return reach(root, parent, (directory) => lookUp(parent, directory, request.name));
    },

    readdirplus({ inode, entries }) {
      const parent = table.get(inode);
      return reach(root, parent, (directory) => entries.map(({ name }) => describe(parent, directory, name)));
    },

    mkdir: (request) =>
      make(request, FileType.directory | request.mode, (directory, name) =>
        mkdirat(directory, name, request.mode & 0o7777),
      ),
    mknod: (request) =>
      make(request, request.mode, (directory, name) => mknodat(directory, name, request.mode, request.rdev)),
    symlink: (request) =>
      make(request, FileType.symlink, (directory, name) => symlinkat(cString(request.target), directory, name)),

    link({ inode, parent: parentInode, name }) {
      const node = table.get(inode);
      const parent = table.get(parentInode);
      const stat = reach(root, node, (fd) => {
        reach(root, parent, (directory) => addLink(fd, directory, hostName(name)));
        return statOf(fd);
      });
      stat.inode = inode;
      node.seenAt(parent, name, stat.nlink);
      return stat;
    },
  };
}
