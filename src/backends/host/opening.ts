import { ACCESS_MODE_MASK, OpenFlag } from "../../../protocol/call-flags.ts";
import { Errno } from "../../../protocol/errno.ts";
import type { Awaitable } from "../../filesystem/awaitable.ts";
import { errnoOf } from "../../filesystem/errors.ts";
import type { OpenFields, Request } from "../../filesystem/requests.ts";
import { close } from "../../sys/files.ts";
import { statOf } from "./attributes.ts";
import { FOR_EXECUTION, HostFile } from "./file.ts";
import type { Volume } from "./finding/volumes.ts";
import type { Host } from "./host.ts";
import { acting, type Rights } from "./rights.ts";

function openAs(host: Host, rights: Rights, held: number, flags: number, extraFlags: number): HostFile {
  const open = (how: number) => HostFile.open(held, how, extraFlags);
  try {
    return acting(rights, () => open(flags));
  } catch (error) {
    const mayOnlyWrite = host.hasWritebackCache && (flags & ACCESS_MODE_MASK) === OpenFlag.O_RDWR;
    if (!rights || !mayOnlyWrite || errnoOf(error) !== Errno.EACCES) throw error;
    // Here the kernel reads even through a file that its caller opened only to write.
    close(acting(rights, () => open(OpenFlag.O_WRONLY)).fd);
    return open(flags);
  }
}

/** Opens the regular file behind a descriptor on a caller's behalf. Reply with `directIo` if it `isUnsized`. */
export function openForCaller(host: Host, volume: Volume, held: number, request: Request & OpenFields): HostFile {
  const flags = request.flags | host.atimeFlag(false);
  const writes = (flags & ACCESS_MODE_MASK) !== OpenFlag.O_RDONLY;
  const rights = flags & FOR_EXECUTION ? undefined : host.callers.rightsOn(volume, held, request.caller, writes);
  const isUnsized = volume.isGenerated || (!volume.isLocal && !writes && statOf(held).size === 0);
  // A file such as /proc/kmsg must not hold up the server.
  const extraFlags = volume.isGenerated ? OpenFlag.O_NONBLOCK : 0;
  const file = openAs(host, volume.isLocal ? undefined : rights, held, flags, extraFlags);
  file.rights = rights;
  file.isUnsized = isUnsized;
  return file;
}

/** What files are opened on. */
interface Node<File> {
  /** Undefined while there are none, to keep a million nodes small. */
  openFiles: Set<File> | undefined;
}

/** The files that one mount has open. */
export class OpenFiles<File extends HostFile> {
  readonly #nodes = new Map<File, Node<File>>();

  add(node: Node<File>, file: File): File {
    this.#nodes.set(file, node);
    node.openFiles ??= new Set();
    node.openFiles.add(file);
    return file;
  }

  /** Serves as the handler of that name. */
  readonly release = ({ handle }: { readonly handle: File }): Awaitable<unknown> => {
    const node = this.#nodes.get(handle);
    if (!node) return;
    this.#nodes.delete(handle);
    node.openFiles?.delete(handle);
    if (node.openFiles?.size === 0) node.openFiles = undefined;
    return handle.close();
  };

  closeAll(): Promise<unknown> {
    return Promise.all([...this.#nodes.keys()].map((handle) => this.release({ handle })));
  }
}
