import { OpenFlag } from "../../../../protocol/call-flags.ts";
import { Errno } from "../../../../protocol/errno.ts";
import { type Awaitable, andThen, attempt } from "../../../filesystem/awaitable.ts";
import { errnoOf } from "../../../filesystem/errors.ts";
import type { Filesystem, RequestOf } from "../../../filesystem/filesystem.ts";
import { handlersOf } from "../../../filesystem/handlers.ts";
import type { Created } from "../../../filesystem/requests.ts";
import { LentFiles } from "./lent-files.ts";

const { O_RDONLY, O_WRONLY, O_APPEND } = OpenFlag;

/** The same filesystem with no `open` and `release`, so that the kernel can open files by itself. */
export function withoutOpens(filesystem: Filesystem): Filesystem {
  const inner = handlersOf(filesystem);
  const files = new LentFiles(inner);
  const { open: _, release: __, ...rest } = filesystem;

  const through =
    <Request extends RequestOf<"flush">, Result>(
      flags: number | undefined,
      handler: (request: Request) => Awaitable<Result>,
    ) =>
    (request: Request) =>
      files.with(request.inode, flags, request.caller, (handle) => handler({ ...request, handle }));

  function keep({ flags }: RequestOf<"tmpfile">, { entry, handle }: Created<unknown>): Created<unknown> {
    files.add(entry.inode, handle, flags);
    return { entry };
  }

  const withoutHandles: Filesystem = {
    ...rest,
    create: (request) => andThen(inner.create(request), (created) => keep(request, created)),
    tmpfile: (request) => andThen(inner.tmpfile(request), (created) => keep(request, created)),

    read: ({ inode, offset, size, allocate, caller }) =>
      files.with(inode, O_RDONLY, caller, (handle) => inner.read({ inode, handle, offset, size, allocate, caller })),

    write: ({ inode, offset, data, append, caller }) =>
      files.with(inode, O_WRONLY | (append ? O_APPEND : 0), caller, (handle) =>
        inner.write({ inode, handle, offset, data, append, caller }),
      ),

    // ftruncate(2) works whatever the file's mode has become.
    setattr: (request) =>
      request.size === undefined ? inner.setattr(request) : through(O_WRONLY, inner.setattr)(request),

    fallocate: through(O_WRONLY, inner.fallocate),
    lseek: through(undefined, inner.lseek),
    fsync: through(undefined, inner.fsync),

    copyFileRange: through(O_RDONLY, (request: RequestOf<"copyFileRange">) =>
      files.with(request.targetInode, O_WRONLY, request.caller, (targetHandle) =>
        inner.copyFileRange({ ...request, targetHandle }),
      ),
    ),

    forget(request) {
      files.close(request.inode);
      return inner.forget(request);
    },
  };
  if (!filesystem.ioctl) return withoutHandles;
  const onFile = through(undefined, inner.ioctl);
  withoutHandles.ioctl = (request) =>
    attempt(
      () => onFile(request),
      (result) => result,
      (error) => {
        if (errnoOf(error) !== Errno.EISDIR) throw error;
        return inner.ioctl(request);
      },
    );
  return withoutHandles;
}
