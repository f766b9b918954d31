import { Errno } from "../../../protocol/errno.ts";
import { ACCESS_MODE_MASK, OpenFlag } from "../../../protocol/open-flags.ts";
import { errnoOf } from "../../filesystem/errors.ts";
import type { OpenFields, Request } from "../../filesystem/requests.ts";
import { close } from "../../sys/files.ts";
import { statOf } from "./attributes.ts";
import { HostFile } from "./file.ts";
import type { Host } from "./host.ts";
import { acting, type Rights } from "./rights.ts";
import type { Volume } from "./volumes.ts";

/** The kernel sets this among the flags when it opens a program to run it, which takes no right to read. */
const FOR_EXECUTION = 0x20;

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
