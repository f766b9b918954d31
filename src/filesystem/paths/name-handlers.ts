import { quote } from "../../../protocol/names.ts";
import { type Awaitable, andThen, attempt } from "../awaitable.ts";
import { errno } from "../errors.ts";
import type { Filesystem, RequestOf } from "../filesystem.ts";
import type { Caller, Created, NameRequest } from "../requests.ts";
import { attributesOf, knowRoot } from "./attribute-handlers.ts";
import { named, noting, type PathLayer } from "./layer.ts";
import { NO_PATHS } from "./locks.ts";
import { NAMELESS, type Name, type PathNode } from "./node.ts";
import type { RememberedNumber } from "./numbers.ts";
import { addOpenFile, openFileOf, withHandle } from "./open-files.ts";
import type { Enter, Opener } from "./opening.ts";
import type { PathCreated } from "./path-filesystem.ts";
import { type Candidate, ifSameFile } from "./same-file.ts";
import { isStats, lookAlike, mayBeSameFile, type Snapshot, snapshotOf } from "./stats.ts";

const nothing = () => undefined;

/** The known file that a new name is a hard link to. Equal numbers are no proof: they are reused, or made up. */
function linkedFile(layer: PathLayer, snapshot: Snapshot, caller: Caller): Awaitable<PathNode | undefined> {
  const { table } = layer;
  const node = table.withSameNumber(snapshot);
  if (!node) return undefined;
  // It has lost the names that we knew, but while it is open its number cannot have passed on.
  if (node.names.length === 0) return node.openFiles?.length ? node : undefined;
  if (snapshot.nlink < 2) return undefined;
  return attempt(
    () => attributesOf(layer, node, undefined, caller),
    (known) => (lookAlike(known, snapshot) && table.withSameNumber(snapshot) === node ? node : undefined),
    nothing,
  );
}

/** Finds out which known file, if any, has been found at a name. No request comes between that and `enter`. */
function identify(
  layer: PathLayer,
  place: Name,
  found: Candidate,
  enter: Enter,
  rejected: readonly PathNode[] = [],
): Awaitable<Snapshot> {
  const { snapshot, caller } = found;
  const unlessRejected = (node: PathNode | undefined) => (node && !rejected.includes(node) ? node : undefined);
  const current = () => unlessRejected(layer.table.current(place.parent, place.name, snapshot));
  const judge = (node: PathNode | undefined) => {
    if (!node) return enter(snapshot, undefined);
    return ifSameFile(layer, node, found, (own) =>
      own ? enter(own, node) : identify(layer, place, found, enter, [...rejected, node]),
    );
  };
  const known = current();
  if (known) return judge(known);
  return andThen(learnRoot(layer, snapshot, caller), () =>
    andThen(linkedFile(layer, snapshot, caller), (linked) => judge(current() ?? unlessRejected(linked))),
  );
}

function learnRoot(layer: PathLayer, { hostIno }: Snapshot, caller: Caller): Awaitable<unknown> {
  return hostIno === 0 ? undefined : knowRoot(layer, caller);
}

function lookup(
  layer: PathLayer,
  opener: Opener,
  request: NameRequest & RememberedNumber,
): Awaitable<Snapshot | undefined> {
  const { name, caller, earlierIno } = request;
  const parent = layer.table.get(request.parent);
  return layer.atName(parent, name, caller, (path) => {
    const kept = opener.lookUp(parent, request, (found, enter) => identify(layer, { parent, name }, found, enter));
    if (kept) return kept;
    const enter: Enter = (snapshot, known) =>
      earlierIno && !parent.children?.has(name) && !known
        ? layer.table.renew(parent, name, snapshot, earlierIno)
        : layer.table.enter(parent, name, snapshot, known);
    const lookAgain = () => layer.stat(path, undefined, caller);
    return andThen(lookAgain(), (snapshot) => {
      if (snapshot) return identify(layer, { parent, name }, { path, caller, snapshot, lookAgain }, enter);
      layer.table.drop(parent, name);
      return undefined;
    });
  });
}

/** The attributes of what a handler has just made. */
function describeNew(layer: PathLayer, path: string, result: unknown, handle: unknown, caller: Caller) {
  return andThen(isStats(result) ? snapshotOf(result) : layer.stat(path, handle, caller), (snapshot) => {
    if (!snapshot) throw new Error(`${quote(path)} was made, but getattr does not find it`);
    return andThen(learnRoot(layer, snapshot, caller), () => snapshot);
  });
}

function make(layer: PathLayer, { parent, name, caller }: NameRequest, handler: (path: string) => unknown) {
  const directory = layer.table.get(parent);
  return layer.changeName(directory, name, caller, (path) => {
    const made = andThen(handler(path), (result) => describeNew(layer, path, result, undefined, caller));
    return andThen(made, (snapshot) => layer.table.enter(directory, name, snapshot));
  });
}

/** Finishes a `create` or `tmpfile`, whose handler gave `result`. The file is released if it cannot be described. */
function openedNew(
  layer: PathLayer,
  path: string,
  { flags, caller }: RequestOf<"tmpfile">,
  result: unknown,
  enter: (snapshot: Snapshot) => Snapshot,
): Awaitable<Created<unknown>> {
  if (result !== undefined && typeof result !== "object") {
    throw new TypeError(`the result must be { handle } or nothing, but is a ${typeof result}`);
  }
  // Spreading the result would cost more than all the rest of a create.
  const { attributes, handle, directIo, keepCache, nonSeekable, parallelWrites, backingFd }: PathCreated<unknown> =
    result ?? {};
  const finish = (snapshot: Snapshot): Record<keyof Created<unknown>, unknown> & Created<unknown> => {
    const entry = enter(snapshot);
    if (layer.tracksOpens)
      addOpenFile(layer.table.get(entry.inode), openFileOf(layer, { handle, directIo, nonSeekable }, flags));
    return { entry, handle, directIo, keepCache, nonSeekable, parallelWrites, backingFd };
  };
  const undo = (error: unknown) =>
    andThen(layer.paths.release?.({ path, handle, caller }), () => {
      throw error;
    });
  return attempt(() => describeNew(layer, path, attributes, handle, caller), finish, undo);
}

function create(layer: PathLayer, request: RequestOf<"create">) {
  const { paths, table } = layer;
  const { name, flags, mode, umask, unmaskedMode, caller } = request;
  const directory = table.get(request.parent);
  return layer.changeName(directory, name, caller, (path) =>
    andThen(paths.create({ path, flags, mode, umask, unmaskedMode, caller }), (result) =>
      openedNew(layer, path, request, result, (snapshot) => table.enter(directory, name, snapshot)),
    ),
  );
}

function tmpfile(layer: PathLayer, request: RequestOf<"tmpfile">) {
  const { paths, table } = layer;
  const { flags, mode, umask, unmaskedMode, caller } = request;
  const directory = table.get(request.parent);
  return layer.at(directory, caller, (path) =>
    andThen(paths.tmpfile({ path: named(path), flags, mode, umask, unmaskedMode, caller }), (result) => {
      if (result?.handle === undefined) throw new TypeError("the result must have a handle, as the file has no path");
      return openedNew(layer, NAMELESS, request, result, (snapshot) => table.enterNameless(directory, snapshot));
    }),
  );
}

function link(layer: PathLayer, { inode, parent, name, caller }: RequestOf<"link">) {
  const { paths, table, locks } = layer;
  const node = table.get(inode);
  const directory = table.get(parent);
  const enter = (snapshot: Snapshot) => {
    if (!mayBeSameFile(node.last, snapshot)) return table.enter(directory, name, snapshot);
    node.deleted = false;
    return table.enter(directory, name, snapshot, node);
  };
  const claim = () => ({ uses: [table.pathOf(node)], changes: [table.pathIn(directory, name)] });
  return locks.run(claim, caller, ({ uses: [path = NAMELESS], changes: [newPath = NAMELESS] }) =>
    withHandle(node, path, undefined, (handle) => {
      // Only a filesystem that makes files without a name expects to link one.
      if (handle === undefined || !paths.tmpfile) named(path);
      const linked = layer.namesChanged([path, newPath], paths.link({ path, handle, newPath, caller }));
      return andThen(
        andThen(linked, (result) => describeNew(layer, newPath, result, undefined, caller)),
        enter,
      );
    }),
  );
}

function remove(layer: PathLayer, { parent, name, caller }: NameRequest, method: "unlink" | "rmdir") {
  const directory = layer.table.get(parent);
  return layer.changeName(directory, name, caller, (path) =>
    andThen(layer.paths[method]({ path, caller }), () => layer.table.remove(directory, name)),
  );
}

function rename(layer: PathLayer, { parent, name, newParent, newName, ...fields }: RequestOf<"rename">) {
  const { paths, table, locks } = layer;
  const from = table.get(parent);
  const to = table.get(newParent);
  const claim = () => ({ uses: NO_PATHS, changes: [table.pathIn(from, name), table.pathIn(to, newName)] });
  return locks.run(claim, fields.caller, ({ changes: [path = NAMELESS, newPath = NAMELESS] }) => {
    // The kernel refuses these itself, but a damaged trace could make a directory its own ancestor.
    if (newPath.startsWith(`${path}/`)) throw errno("EINVAL");
    if (path.startsWith(`${newPath}/`)) throw errno(fields.exchange ? "EINVAL" : "ENOTEMPTY");
    const renamed = layer.namesChanged([path, newPath], paths.rename({ ...fields, path, newPath }));
    // Everything under a directory gets another path.
    const movesDirectory = from.children?.get(name)?.isDirectory || to.children?.get(newName)?.isDirectory;
    return andThen(movesDirectory ? noting(renamed, () => layer.changes.noteAll()) : renamed, () =>
      table.rename(from, name, to, newName, fields.exchange),
    );
  });
}

export function nameHandlers(layer: PathLayer, opener: Opener) {
  const { paths } = layer;
  return {
    lookup: (request) => lookup(layer, opener, request),
    mknod: (request) => {
      const { mode, umask, unmaskedMode, rdev, caller } = request;
      return make(layer, request, (path) => paths.mknod({ path, mode, umask, unmaskedMode, rdev, caller }));
    },
    mkdir: (request) => {
      const { mode, umask, unmaskedMode, caller } = request;
      return make(layer, request, (path) => paths.mkdir({ path, mode, umask, unmaskedMode, caller }));
    },
    symlink: (request) => {
      const { target, caller } = request;
      return make(layer, request, (path) => paths.symlink({ path, target, caller }));
    },
    create: (request) => create(layer, request),
    tmpfile: (request) => tmpfile(layer, request),
    link: (request) => link(layer, request),
    unlink: (request) => remove(layer, request, "unlink"),
    rmdir: (request) => remove(layer, request, "rmdir"),
    rename: (request) => rename(layer, request),
  } satisfies Filesystem;
}
