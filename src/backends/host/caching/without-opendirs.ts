import type { DirectoryEntry } from "../../../filesystem/attributes.ts";
import { type Awaitable, andFinally } from "../../../filesystem/awaitable.ts";
import type { Filesystem } from "../../../filesystem/filesystem.ts";
import { handlersOf } from "../../../filesystem/handlers.ts";
import type { InodeRequest, OpenedDirectory } from "../../../filesystem/requests.ts";
import { despiteMode } from "./despite-mode.ts";

/** Opens a host directory for each request on it, so that the kernel can open directories by itself. */
export function withoutOpendirs(filesystem: Filesystem): Filesystem {
  if (!filesystem.opendir) return filesystem;
  const inner = handlersOf(filesystem);
  const { opendir: _, releasedir: __, ...rest } = filesystem;

  function opened<Result>({ inode, caller }: InodeRequest, use: (handle: unknown) => Awaitable<Result>) {
    const request = { inode, flags: 0, caller };
    const { handle } = despiteMode(inner, request, () => inner.opendir(request) as OpenedDirectory<unknown>);
    return andFinally(
      () => use(handle),
      () => inner.releasedir({ inode, handle, caller }),
    );
  }

  return {
    ...rest,
    readdir: (request) =>
      opened(request, (handle) => Array.from(inner.readdir({ ...request, handle }) as Iterable<DirectoryEntry>)),
    fsyncdir: (request) => opened(request, (handle) => inner.fsyncdir({ ...request, handle })),
    ioctl: (request) =>
      request.handle ? inner.ioctl(request) : opened(request, (handle) => inner.ioctl({ ...request, handle })),
  };
}
