import { quote } from "../../../protocol/names.ts";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import { checkOptionsOf, checkPaths, flag } from "../../options/index.ts";
import { isOnReadOnlyMount } from "../../sys/stat.ts";
import { SERVER, type Source, withCaching } from "../host/caching/index.ts";
import { type HostFile, openFileHandlers } from "../host/file.ts";
import { HostRoot } from "../host/finding/root.ts";
import { HostLocks } from "../host/locks.ts";
import { OpenFiles } from "../host/opening.ts";
import { withUnmappedIds } from "../host/unmapped/index.ts";
import { metadataHandlers } from "./metadata.ts";
import { nameHandlers } from "./names.ts";
import { openingHandlers } from "./opening.ts";
import { reach } from "./reach.ts";
import { removingHandlers } from "./removing.ts";
import { type Handlers, NodeTable } from "./table.ts";

export interface MirrorOptions {
  /**
   * Take POSIX and flock(2) locks on the source's files, so that they hold against its other users. It costs a request
   * for every close. Default false: locks hold among the users of the mount.
   */
  readonly locks?: boolean | undefined;
  /**
   * Promise that nothing but this mount changes the directory. The kernel then keeps everything, and opens files by
   * itself. Default false: changes on the host show within a second.
   */
  readonly exclusive?: boolean | undefined;
}

/**
 * A directory of the host, to read and write. It is opened at once, so it may be mounted over, and stays open until
 * the one mount that it serves has ended. Permission checks are the kernel's, so keep `defaultPermissions` on.
 *
 * Every handler works apart from the object, so `{ ...mirror(directory), read }` replaces one.
 * @throws OptionError or TypeError for a bad argument, or an Error with the `code` ENOENT, ENOTDIR or EACCES for a bad directory.
 */
export function mirror(directory: string, options: MirrorOptions = {}): Filesystem {
  checkPaths("mirror", directory);
  checkOptionsOf("mirror", options, { locks: flag, exclusive: flag });
  const root = new HostRoot(directory);
  const table = new NodeTable(root);
  const opened = new OpenFiles<HostFile>();
  const locks = options.locks ? new HostLocks() : undefined;
  let destroyed = false;

  const filesystem: Handlers = {
    ...metadataHandlers(table),
    ...nameHandlers(table),
    ...removingHandlers(table),
    ...openingHandlers(table, opened),
    ...openFileHandlers,
    ...locks?.handlers,
    forget: ({ inode }) => table.forget(inode),

    init(connection) {
      if (destroyed)
        throw new Error(`This mirror of ${quote(directory)} was closed when its mount ended. Call mirror() again.`);
      table.host.init(connection);
    },

    destroy() {
      destroyed = true;
      locks?.close();
      table.close();
      return opened.closeAll();
    },
  };
  // Without this handler, the kernel saves a request for every close.
  if (!root.isLocal) filesystem.flush = (request) => request.handle.flush(request);
  const served = withUnmappedIds(
    { ...filesystem, resumable: true, renameFlags: true, posixAcl: true, stackedBacking: root.isStacked },
    (inode, caller, use) => reach(table, table.get(inode), caller, use),
  );
  const source: Source = {
    roots: [root],
    eachPart(inode, use) {
      const node = table.get(inode);
      const { volume } = node.identity;
      reach(table, node, SERVER, (fd) => use({ fd, volume, isLocal: table.host.volumeOf(root, volume, fd).isLocal }));
    },
  };
  return withCaching(served, source, { exclusive: options.exclusive, isReadOnly: isOnReadOnlyMount(root.fd) });
}
