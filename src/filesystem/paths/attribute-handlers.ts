import { typeOf } from "../attributes.ts";
import { type Awaitable, andThen, attempt } from "../awaitable.ts";
import { errno } from "../errors.ts";
import type { Filesystem, RequestOf } from "../filesystem.ts";
import type { Caller } from "../requests.ts";
import { validCopy } from "./content.ts";
import { named, type PathLayer } from "./layer.ts";
import { NAMELESS, type PathNode } from "./node.ts";
import { isPinned, withHandle } from "./open-files.ts";
import { ifSameFile } from "./same-file.ts";
import { isStats, mayBeSameFile, type Snapshot, snapshotOf } from "./stats.ts";

/** For a file that the backend can no longer be asked about. */
function remembered(node: PathNode): Snapshot {
  if (!node.deleted && !node.openFiles?.length) throw errno("ESTALE");
  return { ...node.last, size: node.size };
}

/** Nothing ties the inode to the file that it was, so it stands for what is at its name now. */
export function followsName(node: PathNode): boolean {
  return node.formerName !== undefined && !node.deleted && !isPinned(node) && !validCopy(node);
}

/** ESTALE would use up the one try that the kernel has left for an open. */
function successorOf(layer: PathLayer, node: PathNode, caller: Caller): Awaitable<Snapshot> {
  const found = layer.following(node, caller, (path) => layer.stat(path, undefined, caller));
  return andThen(found, (snapshot) => {
    if (!snapshot || typeOf(snapshot.mode) !== typeOf(node.last.mode)) return remembered(node);
    snapshot.ino = node.madeUp || layer.table.visibleIno(snapshot);
    return snapshot;
  });
}

/** The attributes for the kernel, or undefined if `path` has turned out not to be the node's any more. */
function accept(
  { table }: PathLayer,
  node: PathNode,
  path: string,
  snapshot: Snapshot | undefined,
  isOwn = true,
): Snapshot | undefined {
  if (snapshot && isOwn && (node === table.root || mayBeSameFile(node.last, snapshot))) {
    if (node.deleted) snapshot.nlink = 0;
    return table.update(node, snapshot);
  }
  if (node === table.root) throw errno("ENOENT");
  if (path === NAMELESS) return remembered(node);
  table.disown(node, path, snapshot);
  if (!snapshot && node.names.length === 0 && !node.openFiles?.length) throw errno("ENOENT");
  return undefined;
}

export function attributesOf(layer: PathLayer, node: PathNode, given: unknown, caller: Caller): Awaitable<Snapshot> {
  if (followsName(node)) return successorOf(layer, node, caller);
  const attributes = layer.at(node, caller, (path) =>
    withHandle(node, path, given, (handle) => {
      if (path === NAMELESS && followsName(node)) return undefined;
      if (path === NAMELESS && (handle === undefined || validCopy(node))) return remembered(node);
      const lookAgain = () => layer.stat(path, handle, caller);
      return andThen(lookAgain(), (snapshot) => {
        if (!snapshot || path === NAMELESS || node.isDirectory) return accept(layer, node, path, snapshot);
        return ifSameFile(layer, node, { path, caller, snapshot, lookAgain }, (own) =>
          accept(layer, node, path, own ?? snapshot, own !== undefined),
        );
      });
    }),
  );
  return andThen(attributes, (snapshot) => snapshot ?? attributesOf(layer, node, given, caller));
}

/** Inode numbers are judged against the root's, which the kernel need not have asked for. */
export function knowRoot(layer: PathLayer, caller: Caller): Awaitable<unknown> {
  const { root } = layer.table;
  const nothing = () => undefined;
  return root.last.inode === 0
    ? attempt(() => attributesOf(layer, root, undefined, caller), nothing, nothing)
    : undefined;
}

/** Keeps `remembered` right for a backend whose `getattr` knows only paths. */
function noteChanges(node: PathNode, changes: Omit<RequestOf<"setattr">, "inode">): void {
  const { last } = node;
  const { size = node.size, uid = last.uid, gid = last.gid } = changes;
  const { mode = last.mode, atime = last.atime, mtime = last.mtime } = changes;
  node.last = { ...last, mode: (last.mode & ~0o7777) | mode, size, uid, gid, atime, mtime };
  node.writtenEnd = 0;
  node.copy = undefined;
}

function setattr(layer: PathLayer, { inode, ...changes }: RequestOf<"setattr">): Awaitable<Snapshot> {
  const node = layer.table.get(inode);
  return layer.at(node, changes.caller, (path) =>
    withHandle(node, path, changes.handle, (handle) => {
      if (handle === undefined) named(path);
      return andThen(layer.changed(path, layer.paths.setattr({ ...changes, path, handle })), (result) => {
        noteChanges(node, changes);
        const snapshot = isStats(result) ? snapshotOf(result) : layer.stat(path, handle, changes.caller);
        // A backend may well change a file by replacing it. The caller's change was made all the same.
        return andThen(snapshot, (after) => accept(layer, node, path, after) ?? node.last);
      });
    }),
  );
}

export function attributeHandlers(layer: PathLayer) {
  const { paths, table } = layer;
  const getattr = ({ inode, handle, caller }: RequestOf<"getattr">) =>
    attributesOf(layer, table.get(inode), handle, caller);

  const byPath =
    <Request extends RequestOf<"readlink">, Result>(
      handler: (request: Omit<Request, "inode"> & { path: string }) => Awaitable<Result>,
    ) =>
    ({ inode, ...fields }: Request) =>
      layer.at(table.get(inode), fields.caller, (path) => handler({ ...fields, path: named(path) }));

  /** For what only reads, and so may as well read the file that has taken this one's place behind the mount. */
  const reading =
    <Request extends RequestOf<"readlink">, Result>(
      handler: (request: Omit<Request, "inode"> & { path: string }) => Awaitable<Result>,
    ) =>
    ({ inode, ...fields }: Request) => {
      const node = table.get(inode);
      return layer.following(node, fields.caller, (path) =>
        handler({ ...fields, path: named(node.deleted ? NAMELESS : path) }),
      );
    };

  return {
    getattr,
    statx: getattr,
    setattr: (request) => setattr(layer, request),
    access: reading((request) => paths.access(request)),
    readlink: ({ inode, caller }) =>
      layer.following(table.get(inode), caller, (path) => paths.readlink({ path, caller })),
    getxattr: reading((request) => paths.getxattr(request)),
    listxattr: reading((request) => paths.listxattr(request)),
    setxattr: byPath((request) => layer.changed(request.path, paths.setxattr(request))),
    removexattr: byPath((request) => layer.changed(request.path, paths.removexattr(request))),
    statfs: ({ inode, caller }) =>
      layer.at(table.get(inode), caller, (path) => paths.statfs({ path: path || "/", caller })),
  } satisfies Filesystem;
}
