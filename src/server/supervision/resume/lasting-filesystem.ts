import { isStale, withFreshEntries } from "../../../dispatch/operations/index.ts";
import type { Attributes, Entry } from "../../../filesystem/attributes.ts";
import { type Awaitable, andThen, attempt, isPromiseLike } from "../../../filesystem/awaitable.ts";
import type { Filesystem, RequestOf } from "../../../filesystem/filesystem.ts";
import { type Handlers, METHOD_NAMES } from "../../../filesystem/handlers.ts";
import type { Created } from "../../../filesystem/requests.ts";
import type { Bindings } from "./bindings.ts";
import type { Journal } from "./journal.ts";
import { LOST_HANDLE, notifyByOwnInodes, translate, translating } from "./translation.ts";

/** Gives a filesystem inode ids that outlive the process, and saves the names by which they can be found again. */
export function lastingFilesystem(
  filesystem: Filesystem,
  inner: Handlers,
  bindings: Bindings,
  { record, state }: Journal,
): Filesystem {
  let lastMove = Math.max(0, ...state.moves.keys());

  const forward = translating(inner, bindings);

  function followed<Request, Result, Next>(
    handler: (request: Request) => Awaitable<Result>,
    next: (request: Request, result: Result) => Next,
  ) {
    return (request: Request) => {
      const result = handler(request);
      return isPromiseLike(result)
        ? Promise.resolve(result).then((value) => next(request, value))
        : next(request, result);
    };
  }

  const entered = ({ parent, name }: { parent: number; name?: string }, entry: Entry) =>
    bindings.enter(parent, name, entry);
  const created = (request: { parent: number; name?: string }, result: Created<unknown>) => ({
    ...result,
    entry: entered(request, result?.entry),
  });
  const unnamed = ({ parent, name }: RequestOf<"unlink">) => record("unnamed", parent, name);
  const removing = (handler: Handlers["unlink"]) => {
    const remove = followed(handler, unnamed);
    return (request: RequestOf<"unlink">) =>
      bindings.pin(request.parent, request.name)?.then(() => remove(request)) ?? remove(request);
  };
  const pinBoth = ({ parent, name, newParent, newName }: RequestOf<"rename">) =>
    andThen(bindings.pin(parent, name), () => bindings.pin(newParent, newName));
  const refreshed = ({ inode }: { inode: number }, attributes: Attributes) => {
    bindings.refresh(inode, attributes);
    return attributes;
  };
  const unlessLost = (handler: Handlers["release"]) => (request: RequestOf<"release">) =>
    request.handle === LOST_HANDLE ? undefined : handler(request);

  const special: Filesystem = {
    init: (connection) => inner.init({ ...connection, notify: notifyByOwnInodes(connection.notify, bindings) }),
    destroy: inner.destroy,
    mknod: followed(forward.mknod, entered),
    mkdir: followed(forward.mkdir, entered),
    symlink: followed(forward.symlink, entered),
    link: followed(forward.link, entered),
    create: followed(forward.create, created),
    tmpfile: followed(forward.tmpfile, created),
    unlink: removing(forward.unlink),
    rmdir: removing(forward.rmdir),
    getattr: followed(forward.getattr, refreshed),
    setattr: followed(forward.setattr, refreshed),
    release: unlessLost(forward.release),
    releasedir: unlessLost(forward.releasedir),

    lookup(request) {
      const { parent, name } = request;
      let result: Entry | undefined;
      const use = (entry: Entry | undefined) => {
        if (entry) result = entered(request, entry);
        else if (state.child(parent, name)) unnamed(request);
      };
      const ask = (own: number) => bindings.lookUp({ ...request, parent: own }, use);
      const bound = bindings.boundTo(parent);
      return andThen(bound ? ask(bound) : bindings.find(parent).then(ask), () => result);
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

  const handlers = { ...forward, ...special };
  return {
    ...Object.fromEntries(METHOD_NAMES.filter((name) => filesystem[name]).map((name) => [name, handlers[name]])),
    renameFlags: filesystem.renameFlags,
    listsAttributes: filesystem.listsAttributes,
    posixAcl: filesystem.posixAcl,
    stackedBacking: filesystem.stackedBacking,
    forget: ({ inode }) => record("forgotten", inode),
    recall: ({ parent, name }) => state.child(parent, name)?.id,
  };
}
