import { ACCESS_MODE_MASK, OpenFlag } from "../../../../protocol/call-flags.ts";
import { Errno } from "../../../../protocol/errno.ts";
import { andThen } from "../../../filesystem/awaitable.ts";
import { cameTooLate, errnoOf } from "../../../filesystem/errors.ts";
import type { RequestOf } from "../../../filesystem/filesystem.ts";
import type { Caller } from "../../../filesystem/requests.ts";
import { NO_NAME } from "../../../sys/at.ts";
import { check } from "../../../sys/descriptors.ts";
import { close, fsync } from "../../../sys/files.ts";
import { createFile } from "../../host/creating.ts";
import { callSlowly, HostFile, openFileHandlers, requireRegularFile } from "../../host/file.ts";
import { reopen } from "../../host/names.ts";
import type { OpenFiles } from "../../host/opening.ts";
import type { CopyUp } from "../copy-up/index.ts";
import { openToRead } from "../layers/layer.ts";
import { type Handlers, type Node, OpenFile } from "../merged/node.ts";
import type { Stack } from "../merged/stack.ts";
import { addName, withinLostAcl } from "./names.ts";

/** A lower file that can only be written is merely held, as it may be emptied before anything has to be copied. */
function openOrHold(stack: Stack, node: Node, caller: Caller, flags: number): HostFile {
  try {
    return stack.openFile(node, caller, flags);
  } catch (error) {
    const onlyWrites = (flags & ACCESS_MODE_MASK) === OpenFlag.O_WRONLY;
    if (node.isUpper || !onlyWrites || errnoOf(error) !== Errno.EACCES) throw error;
    return stack.holdFile(node, caller);
  }
}

/** The handlers of open files. */
export function openingHandlers(stack: Stack, copyUp: CopyUp, opened: OpenFiles<OpenFile>): Handlers {
  const { table, host } = stack;
  const withAtime = (flags: number) => flags | host.atimeFlag(false);
  const toCreate = (request: RequestOf<"tmpfile">) =>
    withinLostAcl(stack, { ...request, flags: withAtime(request.flags) });

  function registerNew(node: Node, fd: number, { flags, caller }: RequestOf<"tmpfile">): OpenFile {
    const file = new OpenFile(new HostFile(fd), node, flags, caller);
    file.rights = stack.rightsOn(node, fd, caller, true);
    return opened.add(node, file);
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

  return {
    open({ inode, flags, caller }) {
      const node = table.get(inode);
      requireRegularFile(node.identity.type);
      const access = flags & ACCESS_MODE_MASK;
      if (access !== OpenFlag.O_RDONLY) {
        stack.writable();
        // A replaced file can still be reached while others have it open, but what is written to it would be lost.
        const isReplaced = !node.isUpper && node.openFiles && !node.isRemoved && !node.isInPlace;
        if (isReplaced && !host.retries.isRetrying(caller)) throw host.retries.stale(caller);
      }
      // O_WRONLY waits for the first change, which is often a truncation that leaves nothing to copy. O_RDWR cannot:
      // a write through a mapping has nobody to tell that the copy failed.
      return andThen(access === OpenFlag.O_RDWR ? copyUp.node(node, caller) : undefined, () => {
        const file = opened.add(
          node,
          new OpenFile(openOrHold(stack, node, caller, flags), node, withAtime(flags), caller),
        );
        host.retries.finish(caller);
        // A lower file may yet be copied up, and the kernel would go on using the old one.
        return { handle: file, backingFd: node.isUpper ? file.fd : undefined, directIo: file.isUnsized };
      });
    },

    create(request) {
      let fd = -1;
      try {
        const entry = addName(stack, copyUp, request, (directory, name) => {
          const made = createFile(toCreate(request), directory, name);
          fd = made.fd;
          return made;
        });
        return { entry, handle: registerNew(table.get(entry.inode), fd, request), backingFd: fd };
      } catch (error) {
        if (fd >= 0) close(fd);
        throw cameTooLate(request, error) ? host.retries.stale(request.caller) : error;
      }
    },

    tmpfile(request) {
      const { layer } = stack.writable();
      const parent = table.get(request.parent);
      copyUp.directory(parent);
      const { fd, stat } = stack.reachAs(parent, request.caller, false, (directory) =>
        createFile(toCreate(request), directory),
      );
      const pinned = reopen(fd, OpenFlag.O_PATH);
      if (pinned < 0) close(fd);
      check(pinned, "open");
      const node = table.add({ layers: [layer], stat, directory: fd, name: NO_NAME }, layer.number(stat));
      node.pinned = pinned;
      node.knownToKernel = true;
      return { entry: node.show(stat), handle: registerNew(node, fd, request), backingFd: fd };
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

    release: opened.release,
  };
}
