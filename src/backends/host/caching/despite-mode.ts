import { Errno } from "../../../../protocol/errno.ts";
import { type Attributes, NO_CHANGES } from "../../../filesystem/attributes.ts";
import { isPromiseLike } from "../../../filesystem/awaitable.ts";
import { errnoOf } from "../../../filesystem/errors.ts";
import type { Handlers } from "../../../filesystem/handlers.ts";
import { PERMISSION_BITS } from "../../../filesystem/modes.ts";
import type { InodeRequest } from "../../../filesystem/requests.ts";

const OWNER_READ_WRITE = 0o600;

/**
 * Runs `open` for a file or directory that the kernel has opened by itself. If the host refuses, its mode has changed
 * since, as that of git's objects does, and the owner's rights are put back for a moment.
 */
export function despiteMode<Result>(inner: Handlers, { inode, caller }: InodeRequest, open: () => Result): Result {
  try {
    return open();
  } catch (refusal) {
    if (errnoOf(refusal) !== Errno.EACCES) throw refusal;
    const request = { inode, handle: undefined, caller };
    const { mode, uid } = inner.getattr(request) as Attributes;
    if (uid !== process.geteuid?.() || (mode & OWNER_READ_WRITE) === OWNER_READ_WRITE) throw refusal;
    const chmod = (bits: number) => inner.setattr({ ...NO_CHANGES, ...request, mode: bits & PERMISSION_BITS });
    const opened = chmod(mode | OWNER_READ_WRITE);
    if (isPromiseLike(opened)) {
      // The file has to be copied first, which is no use to anybody who cannot read it.
      Promise.resolve(opened).then(
        () => chmod(mode),
        () => {},
      );
      throw refusal;
    }
    try {
      return open();
    } finally {
      chmod(mode);
    }
  }
}
