import { Errno } from "../../../protocol/errno.ts";
import { OpenFlag } from "../../../protocol/open-flags.ts";
import { type DirectoryEntry, FileType } from "../../filesystem/attributes.ts";
import type { Awaitable } from "../../filesystem/awaitable.ts";
import { errno } from "../../filesystem/errors.ts";
import type { RequestOf } from "../../filesystem/filesystem.ts";
import { NO_NAME, openat } from "../../sys/at.ts";
import { check } from "../../sys/descriptors.ts";
import { close } from "../../sys/files.ts";
import { cString } from "../../sys/strings.ts";
import { asCaller, undoUmask } from "../host/creating.ts";
import { HostFile, hostFlags } from "../host/file.ts";
import { listDirectory } from "../host/listing.ts";
import { hostName, reopen } from "../host/names.ts";
import type { Handlers } from "./handlers.ts";
import type { Node } from "./node.ts";
import { reach } from "./reach.ts";
import type { NodeTable } from "./table.ts";

function* listWithDots(node: Node, { fd }: HostFile): Generator<DirectoryEntry> {
  yield { name: ".", mode: FileType.directory, ino: node.identity.ino };
  yield { name: "..", mode: FileType.directory, ino: (node.place?.parent ?? node).identity.ino };
  yield* listDirectory(fd);
}

/** The handlers that open and close, and a function that closes whatever is left. */
export function openingHandlers(table: NodeTable): { handlers: Handlers; closeAll(): Promise<unknown> } {
  const { root } = table;
  const opened = new Map<HostFile, Node>();

  function register(node: Node, file: HostFile): HostFile {
    opened.set(file, node);
    node.openFiles ??= new Set();
    node.openFiles.add(file);
    return file;
  }

  function release({ handle }: { readonly handle: HostFile }): Awaitable<unknown> {
    const node = opened.get(handle);
    if (!node) return;
    opened.delete(handle);
    node.openFiles?.delete(handle);
    if (node.openFiles?.size === 0) node.openFiles = undefined;
    return handle.close();
  }

  /** Makes and opens a file, with no name if `name` is undefined. */
  function create({ parent: inode, flags, mode, caller }: RequestOf<"tmpfile">, name: string | undefined) {
    const parent = table.get(inode);
    const bytes = name === undefined ? cString(".") : hostName(name);
    const how = hostFlags(flags) | (name === undefined ? OpenFlag.O_TMPFILE : OpenFlag.O_CREAT | OpenFlag.O_EXCL);
    return reach(root, parent, (directory) => {
      const fd = asCaller(caller, () => openat(directory, bytes, how, mode & 0o7777));
      // The name has appeared behind the kernel's back. This makes it look again, and check that file's permissions.
      if (fd === -Errno.EEXIST && !(flags & OpenFlag.O_EXCL)) throw errno("ESTALE");
      check(fd, "open");
      let pinned: number | undefined;
      try {
        const entry = undoUmask(directory, fd, mode, caller);
        if (name === undefined) pinned = check(reopen(fd, OpenFlag.O_PATH), "open");
        const node = table.enter(entry, fd, NO_NAME);
        if (name === undefined) {
          node.pinned = pinned;
        } else {
          node.seenAt(parent, name, entry.nlink);
        }
        return { entry, handle: register(node, new HostFile(fd)), backingFd: fd };
      } catch (error) {
        close(fd);
        throw error;
      }
    });
  }

  const handlers: Handlers = {
    open({ inode, flags }) {
      const node = table.get(inode);
      // The kernel opens FIFOs and devices itself. Opening one here could block.
      if (node.identity.type !== FileType.file) throw errno(node.isDirectory ? "EISDIR" : "ENXIO");
      const file = reach(root, node, (fd) => HostFile.open(fd, flags));
      return { handle: register(node, file), backingFd: file.fd };
    },

    opendir({ inode }) {
      const node = table.get(inode);
      return { handle: register(node, reach(root, node, HostFile.openDirectory)) };
    },

    readdir({ inode, handle }) {
      const node = table.get(inode);
      return reach(root, node, () => listWithDots(node, handle));
    },

    create: (request) => create(request, request.name),
    tmpfile: (request) => create(request, undefined),
    release,
    releasedir: release,
  };
  return { handlers, closeAll: () => Promise.all([...opened.keys()].map((handle) => release({ handle }))) };
}
