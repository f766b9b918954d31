// The kernel sends fstat(2), fchmod(2) and the like without a handle. A file with no name borrows one of its own.
import { ACCESS_MODE_MASK, OpenFlag } from "../../../protocol/call-flags.ts";
import { type Awaitable, isPromiseLike } from "../awaitable.ts";
import type { Opened } from "../requests.ts";
import type { PathLayer } from "./layer.ts";
import { NAMELESS, type OpenFile, type PathNode } from "./node.ts";

export function openFileOf(layer: PathLayer, opened: Opened<unknown> | undefined, flags: number): OpenFile {
  const access = flags & ACCESS_MODE_MASK;
  const measurable = access !== OpenFlag.O_WRONLY && !opened?.directIo && !opened?.nonSeekable;
  return {
    handle: opened?.handle,
    pins: layer.pins(opened?.handle),
    writable: access !== OpenFlag.O_RDONLY,
    measurable,
    borrowed: undefined,
  };
}

export function addOpenFile(node: PathNode, open: OpenFile): void {
  node.openFiles ??= [];
  node.openFiles.push(open);
  if (open.writable) node.copy = undefined;
}

export function removeOpenFile(node: PathNode, open: OpenFile): void {
  node.openFiles?.splice(node.openFiles.indexOf(open), 1);
  if (!node.openFiles?.length) node.copy = undefined;
}

/** Finishes when no request uses the handle any more. Of opens with equal handles, a writer is taken to stay longest. */
export function closeOpenFile(node: PathNode, handle: unknown): Awaitable<unknown> {
  const alike = node.openFiles?.filter((open) => Object.is(open.handle, handle));
  const open = alike?.find(({ writable }) => !writable) ?? alike?.[0];
  if (open) removeOpenFile(node, open);
  return open?.borrowed;
}

export function isWritten(node: PathNode): boolean {
  return node.openFiles?.some(({ writable }) => writable) ?? false;
}

export function isPinned(node: PathNode): boolean {
  return node.openFiles?.some(({ pins }) => pins) ?? false;
}

/** Holds the file's release back until `result` has settled. */
export function borrow<Result>(open: OpenFile | undefined, result: Awaitable<Result>): Awaitable<Result> {
  if (!open || !isPromiseLike(result)) return result;
  const promise = Promise.resolve(result);
  open.borrowed = Promise.allSettled([open.borrowed, promise]).then(() => undefined);
  return promise;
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
  return borrow(open, work(open?.handle));
}
