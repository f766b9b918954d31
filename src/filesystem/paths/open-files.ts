// The kernel sends fstat(2), fchmod(2) and the like without a handle. A file with no name borrows one of its own.
import { ACCESS_MODE_MASK } from "../../../protocol/open-flags.ts";
import { type Awaitable, isPromiseLike } from "../awaitable.ts";
import { NAMELESS, type PathNode } from "./table.ts";

export function addOpenFile(node: PathNode, handle: unknown, flags: number): void {
  node.openFiles ??= [];
  node.openFiles.push({ handle, writable: (flags & ACCESS_MODE_MASK) !== 0, borrowed: undefined });
}

/** Finishes when no request uses the handle any more. */
export function removeOpenFile(node: PathNode, handle: unknown): Awaitable<unknown> {
  const index = node.openFiles?.findLastIndex((open) => Object.is(open.handle, handle)) ?? -1;
  return index < 0 ? undefined : node.openFiles?.splice(index, 1)[0]?.borrowed;
}

/** Runs `work` with the request's handle or, if there is neither that nor a path, with any of the file's. */
export function withHandle<Result>(
  node: PathNode,
  path: string,
  handle: unknown,
  work: (handle: unknown) => Awaitable<Result>,
): Awaitable<Result> {
  if (path !== NAMELESS || handle !== undefined) return work(handle);
  const open = node.openFiles?.find(({ writable }) => writable) ?? node.openFiles?.[0];
  const result = work(open?.handle);
  if (!open || !isPromiseLike(result)) return result;
  const promise = Promise.resolve(result);
  open.borrowed = Promise.allSettled([open.borrowed, promise]).then(() => undefined);
  return promise;
}
