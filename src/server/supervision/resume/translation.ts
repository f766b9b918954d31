// Between the ids that the kernel knows and the filesystem's own inodes.
import { type Awaitable, andThen } from "../../../filesystem/awaitable.ts";
import { errno } from "../../../filesystem/errors.ts";
import type { MethodName } from "../../../filesystem/filesystem.ts";
import { type Handlers, METHOD_NAMES } from "../../../filesystem/handlers.ts";
import type { FileTarget, NameTarget, Notify } from "../../../filesystem/notify.ts";
import type { Bindings } from "./bindings.ts";

/** Stands for an open file that could not be opened again. */
export const LOST_HANDLE = Symbol("lost handle");

interface AnyRequest {
  inode?: number;
  parent?: number;
  newParent?: number;
  targetInode?: number;
  readonly handle?: unknown;
  readonly targetHandle?: unknown;
}

const INODE_FIELDS = ["inode", "parent", "newParent", "targetInode"] as const;

/** The request with the filesystem's own inodes in place of the kernel's ids. */
export function translate<Request extends AnyRequest>(bindings: Bindings, request: Request): Awaitable<Request> {
  if (request.handle === LOST_HANDLE || request.targetHandle === LOST_HANDLE) throw errno("ESTALE");
  const own = { ...request };
  const { inode, parent, newParent, targetInode } = request;
  if (inode !== undefined) own.inode = bindings.boundTo(inode);
  if (parent !== undefined) own.parent = bindings.boundTo(parent);
  if (newParent !== undefined) own.newParent = bindings.boundTo(newParent);
  if (targetInode !== undefined) own.targetInode = bindings.boundTo(targetInode);
  if (own.inode !== 0 && own.parent !== 0 && own.newParent !== 0 && own.targetInode !== 0) return own;
  const ids = INODE_FIELDS.flatMap((field) => request[field] ?? []);
  return Promise.all(ids.map((id) => bindings.find(id))).then(() => translate(bindings, request));
}

/** Handlers that take the kernel's ids, and leave the results as they are. */
export function translating(inner: Handlers, bindings: Bindings): Handlers {
  const forward = (name: MethodName) => (request: AnyRequest) =>
    andThen(translate(bindings, request), inner[name] as (request: AnyRequest) => unknown);
  return { ...inner, ...Object.fromEntries(METHOD_NAMES.map((name) => [name, forward(name)])) };
}

/** A filesystem names its own inodes in notifications. */
export function notifyByOwnInodes(notify: Notify, bindings: Bindings): Notify {
  const file = <Target extends FileTarget>(target: Target) =>
    "inode" in target ? { ...target, inode: bindings.idOf(target.inode) } : target;
  const name = <Target extends NameTarget>(target: Target) =>
    "parent" in target ? { ...target, parent: bindings.idOf(target.parent) } : target;
  return {
    ...notify,
    invalidateInode: async (target) => notify.invalidateInode(file(target)),
    invalidateEntry: async (target) => notify.invalidateEntry(name(target)),
    delete: async (target) => notify.delete(name(target)),
    store: async (target) => notify.store(file(target)),
    retrieve: async (target) => notify.retrieve(file(target)),
    prune: async (inodes) => notify.prune(Array.from(inodes, (inode) => bindings.idOf(inode))),
  };
}
