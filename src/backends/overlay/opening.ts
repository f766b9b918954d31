import { Errno } from "../../../protocol/errno.ts";
import { ACCESS_MODE_MASK, OpenFlag } from "../../../protocol/open-flags.ts";
import { FileType } from "../../filesystem/attributes.ts";
import { type Awaitable, andThen } from "../../filesystem/awaitable.ts";
import { errno, errnoOf } from "../../filesystem/errors.ts";
import type { RequestOf } from "../../filesystem/filesystem.ts";
import type { Caller } from "../../filesystem/requests.ts";
import { NO_NAME, openat } from "../../sys/at.ts";
import { check } from "../../sys/descriptors.ts";
import { close, fsync } from "../../sys/files.ts";
import { cString } from "../../sys/strings.ts";
import { asCaller, undoUmask } from "../host/creating.ts";
import { HostFile, hostFlags, openFileHandlers } from "../host/file.ts";
import { reopen } from "../host/names.ts";
import { callSlowly } from "../host/slow-calls.ts";
import type { CopyUp } from "./copy-up.ts";
import type { Handlers } from "./handlers.ts";
import { openToRead } from "./layer.ts";
import { addName } from "./names.ts";
import { type Node, OpenFile } from "./node.ts";
import type { Stack } from "./stack.ts";

/** The handlers of open files, and a function that closes whatever is left. */
export function openingHandlers(stack: Stack, copyUp: CopyUp): { handlers: Handlers; closeAll(): Promise<unknown> } {
  const { table } = stack;
  const opened = new Set<OpenFile>();

  function register(node: Node, fd: number, flags: number): OpenFile {
    const file = new OpenFile(fd, node, flags);
    opened.add(file);
    node.openFiles ??= new Set();
    node.openFiles.add(file);
    return file;
  }

  function release({ handle }: { readonly handle: OpenFile }): Awaitable<unknown> {
    const { node } = handle;
    if (!opened.delete(handle)) return;
    node.openFiles?.delete(handle);
    if (node.openFiles?.size === 0) node.openFiles = undefined;
    return handle.close();
  }

  function openNew({ flags, mode, caller }: RequestOf<"tmpfile">, directory: number, name: Buffer, how: number) {
    const fd = asCaller(caller, () => check(openat(directory, name, hostFlags(flags) | how, mode & 0o7777), "open"));
    try {
      return { fd, stat: undoUmask(directory, fd, mode, caller) };
    } catch (error) {
      close(fd);
      throw error;
    }
  }

  async function syncDirectory(node: Node, caller: Caller): Promise<void> {
    const fd = node.reach((held) => stack.inspect(node.layers[0], node.path, held, openToRead));
    try {
      check(await callSlowly(caller, fsync, fd), "fsync");
    } finally {
      close(fd);
    }
  }

  /** The caller did not make the names of copies, so it cannot know to sync their directories. */
  async function syncCopies(node: Node, caller: Caller): Promise<void> {
    if (!node.unsynced) return;
    for (const { parent } of [...node.places]) {
      await table.holding(parent, () => syncDirectory(parent, caller).then(() => syncCopies(parent, caller)));
    }
    node.unsynced = false;
  }

  const handlers: Handlers = {
    open({ inode, flags, caller }) {
      const node = table.get(inode);
      // The kernel opens FIFOs and devices itself. Opening one here could block.
      if (node.identity.type !== FileType.file) throw errno(node.isDirectory ? "EISDIR" : "ENXIO");
      const access = flags & ACCESS_MODE_MASK;
      if (access !== OpenFlag.O_RDONLY) stack.writable();
      // O_WRONLY waits for the first change, which is often a truncation that leaves nothing to copy. O_RDWR cannot:
      // a write through a mapping has nobody to tell that the copy failed.
      return andThen(access === OpenFlag.O_RDWR ? copyUp.node(node, caller) : undefined, () => {
        const fd = node.reach((held) => (node.isUpper ? HostFile.open(held, flags).fd : openToRead(held)));
        // A lower file may yet be copied up, and the kernel would go on using the old one.
        return { handle: register(node, fd, flags), backingFd: node.isUpper ? fd : undefined };
      });
    },

    create(request) {
      let fd = -1;
      try {
        const entry = addName(stack, copyUp, request, (directory, name) => {
          ({ fd } = openNew(request, directory, name, OpenFlag.O_CREAT | OpenFlag.O_EXCL));
        });
        return { entry, handle: register(table.get(entry.inode), fd, request.flags), backingFd: fd };
      } catch (error) {
        if (fd >= 0) close(fd);
        // The name has appeared behind the kernel's back. This makes it look again.
        throw errnoOf(error) === Errno.EEXIST && !(request.flags & OpenFlag.O_EXCL) ? errno("ESTALE") : error;
      }
    },

    tmpfile(request) {
      const { layer } = stack.writable();
      const parent = table.get(request.parent);
      copyUp.directory(parent);
      const { fd, stat } = parent.reach((directory) => openNew(request, directory, cString("."), OpenFlag.O_TMPFILE));
      const pinned = reopen(fd, OpenFlag.O_PATH);
      if (pinned < 0) close(fd);
      check(pinned, "open");
      const node = table.add({ layers: [layer], stat, directory: fd, name: NO_NAME }, layer.number(stat));
      node.pinned = pinned;
      node.knownToKernel = true;
      return { entry: node.show(stat), handle: register(node, fd, request.flags), backingFd: fd };
    },

    read: openFileHandlers.read,
    lseek: openFileHandlers.lseek,
    write: (request) => andThen(copyUp.node(request.handle.node, request.caller), () => request.handle.write(request)),
    fallocate: (request) =>
      andThen(copyUp.node(request.handle.node, request.caller), () => request.handle.allocate(request)),
    copyFileRange: (request) =>
      andThen(copyUp.node(request.targetHandle.node, request.caller), () => openFileHandlers.copyFileRange(request)),

    fsync(request) {
      const { node } = request.handle;
      if (node.isUpper) return andThen(request.handle.sync(request), () => syncCopies(node, request.caller));
    },

    async fsyncdir({ inode, caller }) {
      const node = table.get(inode);
      if (!node.isUpper) return;
      await syncDirectory(node, caller);
      await syncCopies(node, caller);
    },

    release,
  };
  return { handlers, closeAll: () => Promise.all([...opened].map((handle) => release({ handle }))) };
}
