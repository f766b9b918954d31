import { OpenFlag } from "../../../protocol/call-flags.ts";
import { type DirectoryEntry, FileType } from "../../filesystem/attributes.ts";
import { cameTooLate, unlessFailing } from "../../filesystem/errors.ts";
import type { RequestOf } from "../../filesystem/filesystem.ts";
import { AtFlag, NO_NAME } from "../../sys/at.ts";
import { check } from "../../sys/descriptors.ts";
import { close } from "../../sys/files.ts";
import { deviceOf, statx } from "../../sys/stat.ts";
import { createFile } from "../host/creating.ts";
import { HostFile, requireRegularFile } from "../host/file.ts";
import { listDirectory, mayBeMislisted } from "../host/listing.ts";
import { hostName, reopen } from "../host/names.ts";
import { type OpenFiles, openForCaller } from "../host/opening.ts";
import { acting } from "../host/rights.ts";
import type { Node } from "./node.ts";
import { reach, reachToRead } from "./reach.ts";
import type { Handlers, NodeTable } from "./table.ts";

/** An open directory's entries, with the numbers that stat(2) gives through the mount. */
function* listWithDots({ root, host, numbers }: NodeTable, node: Node, file: HostFile): Generator<DirectoryEntry> {
  yield { name: ".", mode: FileType.directory, ino: node.ino };
  yield { name: "..", mode: FileType.directory, ino: (node.place?.parent ?? node).ino };
  const volume = host.volumeOf(root, node.identity.volume, file.fd);
  const device = deviceOf(node.identity.volume);
  const { mountNames } = host.volumes;
  for (const entry of listDirectory(file.fd, file.rights)) {
    const { name, mode, ino = 0 } = entry;
    const stat =
      mayBeMislisted(entry, volume, mountNames) &&
      unlessFailing(() => statx(file.fd, hostName(name), AtFlag.STATX_DONT_SYNC));
    yield stat
      ? { name, mode: stat.mode, ino: numbers.shown(stat.dev, stat.ino) }
      : { name, mode, ino: numbers.shown(device, ino) };
  }
}

/** The handlers that open and close. */
export function openingHandlers(table: NodeTable, opened: OpenFiles<HostFile>): Handlers {
  const { root, host } = table;
  const volumeOf = (node: Node, fd: number) => host.volumeOf(root, node.identity.volume, fd);

  /** Makes and opens a file, with no name if `name` is undefined. */
  function create(request: RequestOf<"tmpfile">, name: string | undefined) {
    const { caller } = request;
    const parent = table.get(request.parent);
    const flags = request.flags | host.atimeFlag(false);
    const bytes = name === undefined ? undefined : hostName(name);
    let fd: number | undefined;
    try {
      const made = reachToRead(table, parent, caller, (directory) =>
        createFile(flags === request.flags ? request : { ...request, flags }, directory, bytes),
      );
      fd = made.fd;
      const pinned = name === undefined ? check(reopen(fd, OpenFlag.O_PATH), "open") : undefined;
      const node = table.enter(made.stat, fd, NO_NAME);
      if (name === undefined) node.pinned = pinned;
      else node.seenAt(parent, name, made.stat.nlink);
      const file = new HostFile(fd);
      file.rights = host.rightsFor(caller, root, node.identity.volume, fd, true);
      return { entry: made.stat, handle: opened.add(node, file), backingFd: fd };
    } catch (error) {
      if (fd !== undefined) close(fd);
      throw cameTooLate(request, error) ? host.retries.stale(caller) : error;
    }
  }

  return {
    open(request) {
      const { inode, caller } = request;
      const node = table.get(inode);
      requireRegularFile(node.identity.type);
      const file = reach(table, node, caller, (fd) => openForCaller(host, volumeOf(node, fd), fd, request));
      host.retries.finish(caller);
      return { handle: opened.add(node, file), backingFd: file.fd, directIo: file.isUnsized };
    },

    opendir({ inode, flags, caller }) {
      const node = table.get(inode);
      const file = reach(table, node, caller, (fd) => {
        const rights = host.rightsFor(caller, root, node.identity.volume, fd, false);
        const directory = acting(rights, () => HostFile.openDirectory(fd, flags | host.atimeFlag(true)));
        directory.rights = rights;
        return directory;
      });
      return { handle: opened.add(node, file) };
    },

    readdir({ inode, handle, caller }) {
      const node = table.get(inode);
      return reach(table, node, caller, () => listWithDots(table, node, handle));
    },

    create: (request) => create(request, request.name),
    tmpfile: (request) => create(request, undefined),
    release: opened.release,
    releasedir: opened.release,
  };
}
