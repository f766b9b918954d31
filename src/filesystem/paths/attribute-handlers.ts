import { type Awaitable, andThen } from "../awaitable.ts";
import { errno } from "../errors.ts";
import type { Filesystem, RequestOf } from "../filesystem.ts";
import type { Caller } from "../requests.ts";
import { named, type PathLayer } from "./layer.ts";
import { withHandle } from "./open-files.ts";
import { isStats, mayBeSameFile, type Snapshot, snapshotOf } from "./stats.ts";
import { NAMELESS, type PathNode } from "./table.ts";

/** For a file that the backend can no longer be asked about. */
function remembered(node: PathNode): Snapshot {
  if (!node.deleted && !node.openFiles?.length) throw errno("ESTALE");
  return { ...node.last, size: Math.max(node.last.size, node.writtenEnd) };
}

/** The attributes for the kernel, or undefined if `path` has turned out not to be the node's any more. */
function accept({ table }: PathLayer, node: PathNode, path: string, snapshot?: Snapshot): Snapshot | undefined {
  if (snapshot && (node === table.root || mayBeSameFile(node.last, snapshot))) {
    if (node.deleted) snapshot.nlink = 0;
    return table.update(node, snapshot);
  }
  if (node === table.root) throw errno("ENOENT");
  if (path === NAMELESS) return remembered(node);
  table.disown(node, path);
  if (!snapshot && node.names.length === 0 && !node.openFiles?.length) throw errno("ENOENT");
  return undefined;
}

export function attributesOf(layer: PathLayer, node: PathNode, given: unknown, caller: Caller): Awaitable<Snapshot> {
  const attributes = layer.at(node, caller, (path) =>
    withHandle(node, path, given, (handle) => {
      if (path === NAMELESS && handle === undefined) return remembered(node);
      return andThen(layer.stat(path, handle, caller), (snapshot) => accept(layer, node, path, snapshot));
    }),
  );
  return andThen(attributes, (snapshot) => snapshot ?? attributesOf(layer, node, given, caller));
}

/** Keeps `remembered` right for a backend whose `getattr` knows only paths. */
function noteChanges(node: PathNode, changes: Omit<RequestOf<"setattr">, "inode">): void {
  const { last } = node;
  const { size = Math.max(last.size, node.writtenEnd), uid = last.uid, gid = last.gid } = changes;
  const { mode = last.mode, atime = last.atime, mtime = last.mtime } = changes;
  node.last = { ...last, mode: (last.mode & ~0o7777) | mode, size, uid, gid, atime, mtime };
  node.writtenEnd = 0;
}

function setattr(layer: PathLayer, { inode, ...changes }: RequestOf<"setattr">): Awaitable<Snapshot> {
  const node = layer.table.get(inode);
  return layer.at(node, changes.caller, (path) =>
    withHandle(node, path, changes.handle, (handle) => {
      if (handle === undefined) named(path);
      return andThen(layer.changed(layer.paths.setattr({ ...changes, path, handle })), (result) => {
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

  return {
    getattr,
    statx: getattr,
    setattr: (request) => setattr(layer, request),
    access: byPath((request) => paths.access(request)),
    readlink: byPath((request) => paths.readlink(request)),
    getxattr: byPath((request) => paths.getxattr(request)),
    listxattr: byPath((request) => paths.listxattr(request)),
    setxattr: byPath((request) => layer.changed(paths.setxattr(request))),
    removexattr: byPath((request) => layer.changed(paths.removexattr(request))),
    statfs: ({ inode, caller }) =>
      layer.at(table.get(inode), caller, (path) => paths.statfs({ path: path || "/", caller })),
  } satisfies Filesystem;
}
