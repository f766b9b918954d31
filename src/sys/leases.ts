import { constants } from "node:os";
import { Errno } from "../../protocol/errno.ts";
import { fcntl } from "./descriptors.ts";

const F_SETSIG = 10;
const F_SETLEASE = 1024;
const F_RDLCK = 0;
const F_UNLCK = 2;

/**
 * Whether any process has a regular file open for writing, or mapped so, which a read lease tells by being refused.
 * Undefined where there are no leases: they are for the file's owner and for root.
 */
export function isOpenForWriting(fd: number): boolean | undefined {
  // A writer who comes meanwhile would send SIGIO, which kills. This one is ignored.
  if (fcntl(fd, F_SETSIG, constants.signals.SIGURG) < 0) return undefined;
  const result = fcntl(fd, F_SETLEASE, F_RDLCK);
  if (result < 0) return result === -Errno.EAGAIN ? true : undefined;
  fcntl(fd, F_SETLEASE, F_UNLCK);
  return false;
}
