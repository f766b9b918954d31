import { isStale, withFreshEntries } from "../../dispatch/operations/entries.ts";
import type { Attributes, Entry } from "../../filesystem/attributes.ts";
import { type Awaitable, andThen, attempt } from "../../filesystem/awaitable.ts";
import { errno } from "../../filesystem/errors.ts";
import type { Filesystem, MethodName, RequestOf } from "../../filesystem/filesystem.ts";
import { type Handlers, METHOD_NAMES } from "../../filesystem/handlers.ts";
import type { FileTarget, NameTarget, Notify } from "../../filesystem/notify.ts";
import type { Created } from "../../filesystem/requests.ts";
import type { Bindings } from "./bindings.ts";
import type { Journal } from "./journal.ts";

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
function translate<Request extends AnyRequest>(bindings: Bindings, request: Request): Awaitable<Request> {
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

/** A filesystem names its own inodes in notifications. */
function notifyByOwnInodes(notify: Notify, bindings: Bindings): Notify {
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

/** Gives a filesystem inode ids that outlive the process, and saves the names by which they can be found again. */
export function lastingFilesystem(
  filesystem: Filesystem,
  inner: Handlers,
  bindings: Bindings,
  { record, state }: Journal,
): Filesystem {
  let lastMove = Math.max(0, ...state.moves.keys());

  function forward<Request extends AnyRequest, Result>(handler: (request: Request) => Awaitable<Result>) {
    return (request: Request) => andThen(translate(bindings, request), handler);
  }

  function forwardThen<Request extends AnyRequest, Result, Next>(
    handler: (request: Request) => Awaitable<Result>,
    next: (request: Request, result: Result) => Next,
  ) {
    const forwarded = forward(handler);
    return (request: Request) => andThen(forwarded(request), (result) => next(request, result));
  }

  const entered = ({ parent, name }: { parent: number; name?: string }, entry: Entry) =>
    bindings.enter(parent, name, entry);
  const created = (request: { parent: number; name?: string }, result: Created<unknown>) => ({
    ...result,
    entry: entered(request, result?.entry),
  });
  const unnamed = ({ parent, name }: RequestOf<"unlink">) => record("unnamed", parent, name);
  const removing = (handler: Handlers["unlink"]) => {
    const remove = forwardThen(handler, unnamed);
    return (request: RequestOf<"unlink">) => andThen(bindings.pin(request.parent, request.name), () => remove(request));
  };
  const pinBoth = ({ parent, name, newParent, newName }: RequestOf<"rename">) =>
    andThen(bindings.pin(parent, name), () => bindings.pin(newParent, newName));
  const refreshed = ({ inode }: { inode: number }, attributes: Attributes) => {
    bindings.refresh(inode, attributes);
    return attributes;
  };
  const unlessLost = (handler: Handlers["release"]) => (request: RequestOf<"release">) =>
    request.handle === LOST_HANDLE ? undefined : forward(handler)(request);

  const special: Filesystem = {
    init: (connection) => inner.init({ ...connection, notify: notifyByOwnInodes(connection.notify, bindings) }),
    destroy: inner.destroy,
    mknod: forwardThen(inner.mknod, entered),
    mkdir: forwardThen(inner.mkdir, entered),
    symlink: forwardThen(inner.symlink, entered),
    link: forwardThen(inner.link, entered),
    create: forwardThen(inner.create, created),
    tmpfile: forwardThen(inner.tmpfile, created),
    unlink: removing(inner.unlink),
    rmdir: removing(inner.rmdir),
    getattr: forwardThen(inner.getattr, refreshed),
    setattr: forwardThen(inner.setattr, refreshed),
    release: unlessLost(inner.release),
    releasedir: unlessLost(inner.releasedir),

    lookup(request) {
      const { parent, name } = request;
      let result: Entry | undefined;
      const use = (entry: Entry | undefined) => {
        if (entry) result = entered(request, entry);
        else if (state.child(parent, name)) unnamed(request);
      };
      return andThen(
        andThen(translate(bindings, request), (own) => bindings.lookUp(own, use)),
        () => result,
      );
    },

    readdirplus(request) {
      let results: readonly (Entry | undefined)[] = [];
      const described = andThen(translate(bindings, request), (own) =>
        withFreshEntries(bindings, inner.readdirplus(own), (entries, since) => {
          results = entries.map((entry, index) =>
            entry && !isStale(bindings, entry, since)
              ? bindings.enter(request.inode, request.entries[index]?.name, entry)
              : undefined,
          );
        }),
      );
      return andThen(described, () => results);
    },

    rename(request) {
      const translated = andThen(pinBoth(request), () => translate(bindings, request));
      return andThen(translated, (own) => {
        const key = ++lastMove;
        record("moving", key, request.parent, request.name, request.newParent, request.newName, request.exchange);
        const failed = (error: unknown) => {
          record("moved", key, false);
          throw error;
        };
        return attempt(
          () => inner.rename(own),
          () => record("moved", key, true),
          failed,
        );
      });
    },
  };

  const handlerFor = (name: MethodName) => special[name] ?? forward(inner[name] as (request: AnyRequest) => unknown);
  return {
    ...Object.fromEntries(METHOD_NAMES.filter((name) => filesystem[name]).map((name) => [name, handlerFor(name)])),
    renameFlags: filesystem.renameFlags,
    forget: ({ inode }) => record("forgotten", inode),
    recall: ({ parent, name }) => state.child(parent, name)?.id,
  };
}
