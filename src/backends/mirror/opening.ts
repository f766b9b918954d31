import { OpenFlag } from "../../../protocol/open-flags.ts";
import { type DirectoryEntry, FileType } from "../../filesystem/attributes.ts";
import type { RequestOf } from "../../filesystem/filesystem.ts";
import { NO_NAME } from "../../sys/at.ts";
import { check } from "../../sys/descriptors.ts";
import { close } from "../../sys/files.ts";
import { createError, createFile } from "../host/creating.ts";
import { HostFile, requireRegularFile } from "../host/file.ts";
import { listDirectory } from "../host/listing.ts";
import { hostName, reopen } from "../host/names.ts";
import type { OpenFiles } from "../host/open-files.ts";
import type { Handlers } from "./handlers.ts";
import type { Node } from "./node.ts";
import { reach } from "./reach.ts";
import type { NodeTable } from "./table.ts";

function* listWithDots(node: Node, { fd }: HostFile): Generator<DirectoryEntry> {
  yield { name: ".", mode: FileType.directory, ino: node.identity.ino };
  yield { name: "..", mode: FileType.directory, ino: (node.place?.parent ?? node).identity.ino };
  yield* listDirectory(fd);
}

/** The handlers that open and close. */
export function openingHandlers(table: NodeTable, opened: OpenFiles<HostFile>): Handlers {
  const { root } = table;

  /** Makes and opens a file, with no name if `name` is undefined. */
  function create(request: RequestOf<"tmpfile">, name: string | undefined) {
    const parent = table.get(request.parent);
    const bytes = name === undefined ? undefined : hostName(name);
    let fd: number | undefined;
    try {
      const made = reach(root, parent, (directory) => createFile(request, directory, bytes));
      fd = made.fd;
      const pinned = name === undefined ? check(reopen(fd, OpenFlag.O_PATH), "open") : undefined;
      const node = table.enter(made.stat, fd, NO_NAME);
      if (name === undefined) node.pinned = pinned;
      else node.seenAt(parent, name, made.stat.nlink);
      return { entry: made.stat, handle: opened.add(node, new HostFile(fd)), backingFd: fd };
    } catch (error) {
      if (fd !== undefined) close(fd);
      throw createError(request, error);
    }
  }

  return {
    open({ inode, flags }) {
      const node = table.get(inode);
      requireRegularFile(node.identity.type);
      const file = reach(root, node, (fd) => HostFile.open(fd, flags));
      return { handle: opened.add(node, file), backingFd: file.fd };
    },

    opendir({ inode }) {
      const node = table.get(inode);
      return { handle: opened.add(node, reach(root, node, HostFile.openDirectory)) };
    },

    readdir({ inode, handle }) {
      const node = table.get(inode);
      return reach(root, node, () => listWithDots(node, handle));
    },

    create: (request) => create(request, request.name),
    tmpfile: (request) => create(request, undefined),
    release: opened.release,
    releasedir: opened.release,
  };
}
