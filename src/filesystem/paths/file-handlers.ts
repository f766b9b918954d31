import { type Awaitable, andThen } from "../awaitable.ts";
import type { Filesystem, RequestOf } from "../filesystem.ts";
import type { Caller } from "../requests.ts";
import { followsName } from "./attribute-handlers.ts";
import { validCopy } from "./content.ts";
import { named, type PathLayer } from "./layer.ts";
import { NO_PATHS } from "./locks.ts";
import { NAMELESS, type PathNode } from "./node.ts";
import { closeOpenFile } from "./open-files.ts";
import type { Opener } from "./opening.ts";

/** With neither a name nor a handle, nothing says which file is meant. */
function reachable(path: string, handle: unknown): string {
  return handle === undefined ? named(path) : path;
}

export function fileHandlers(layer: PathLayer, opener: Opener) {
  const { paths, table, locks } = layer;

  /** Data on its way out and the closing of files pass no `caller`, as no interruption may drop them. */
  const onFile = <Result>(node: PathNode, caller: Caller | undefined, work: (path: string) => Awaitable<Result>) =>
    layer.handlesSuffice ? work(table.pathOf(node)) : layer.at(node, caller, work);

  const byHandle =
    <Request extends RequestOf<"flush">, Result>(
      handler: (request: Omit<Request, "inode"> & { path: string }) => Awaitable<Result>,
    ) =>
    ({ inode, ...fields }: Request) =>
      onFile(table.get(inode), fields.caller, (path) => handler({ ...fields, path: reachable(path, fields.handle) }));

  /** A lock may be waited for without end, and a rename must not wait with it. */
  const locking =
    <Request extends RequestOf<"flock">>(handler: (request: Omit<Request, "inode"> & { path: string }) => unknown) =>
    ({ inode, ...fields }: Request) => {
      const node = table.get(inode);
      const work = (path: string) => handler({ ...fields, path });
      return fields.wait ? work(table.pathOf(node)) : onFile(node, undefined, work);
    };

  const noteWritten = (node: PathNode, end: number) => {
    node.writtenEnd = Math.max(node.writtenEnd, end);
  };

  return {
    open: (request) => opener.open(request),

    read({ inode, handle, offset, size, allocate, caller }) {
      const node = table.get(inode);
      const copy = validCopy(node);
      if (copy) return copy.subarray(offset, offset + size);
      const read = (path: string) =>
        paths.read({ path: reachable(path, handle), handle, offset, size, allocate, caller });
      return followsName(node) ? layer.following(node, caller, read) : onFile(node, caller, read);
    },

    write({ inode, handle, offset, data, append, caller }) {
      const node = table.get(inode);
      return onFile(node, undefined, (path) =>
        andThen(paths.write({ path: reachable(path, handle), handle, offset, data, append, caller }), (count) => {
          layer.changes.note(path);
          noteWritten(node, offset + (count ?? data.length));
          return count;
        }),
      );
    },

    flush: ({ inode, handle, caller }) =>
      onFile(table.get(inode), undefined, (path) => layer.changed(path, paths.flush({ path, handle, caller }))),

    release({ inode, handle, caller }) {
      const node = table.find(inode);
      if (!node) return paths.release?.({ path: NAMELESS, handle, caller });
      const returned = closeOpenFile(node, handle);
      if (!paths.release) return undefined;
      return andThen(returned, () =>
        onFile(node, undefined, (path) => layer.changed(path, paths.release({ path, handle, caller }))),
      );
    },

    copyFileRange({ inode, targetInode, ...fields }) {
      const source = table.get(inode);
      const target = table.get(targetInode);
      const claim = () => ({
        uses: [reachable(table.pathOf(source), fields.handle), reachable(table.pathOf(target), fields.targetHandle)],
        changes: NO_PATHS,
      });
      const copy = ({ uses: [path = NAMELESS, targetPath = NAMELESS] }: { uses: readonly string[] }) =>
        andThen(layer.changed(targetPath, paths.copyFileRange({ ...fields, path, targetPath })), (count) => {
          if (count > 0) noteWritten(target, fields.targetOffset + count);
          return count;
        });
      return layer.handlesSuffice ? copy(claim()) : locks.run(claim, fields.caller, copy);
    },

    fsync: byHandle((request) => layer.changed(request.path, paths.fsync(request))),
    fallocate: byHandle((request) => layer.changed(request.path, paths.fallocate(request))),
    lseek: byHandle((request) => paths.lseek(request)),
    getlk: byHandle((request) => paths.getlk(request)),
    poll: byHandle((request) => paths.poll(request)),
    ioctl: byHandle((request) => layer.changed(request.path, paths.ioctl(request))),
    setlk: locking((request) => paths.setlk(request)),
    flock: locking((request) => paths.flock(request)),
  } satisfies Filesystem;
}
