// The handlers that report and change attributes.
import { now } from "../../filesystem/attributes.ts";
import { errno } from "../../filesystem/errors.ts";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import { truncate } from "./files.ts";
import { MAX_NAME_LENGTH } from "./node.ts";
import { PAGE_SIZE } from "./quota.ts";
import type { Store } from "./store.ts";
import { alignAcl } from "./xattr-storage.ts";

export function metadataHandlers(store: Store): Filesystem {
  return {
    getattr: ({ inode }) => store.node(inode),

    statx: ({ inode }) => store.node(inode),

    // The kernel has checked permission, and sends a mode where set-id bits must go.
    setattr({ inode, mode, uid, gid, size, atime, mtime, ctime, atimeIsNow, mtimeIsNow }) {
      const node = size === undefined ? store.node(inode) : store.file(inode);
      if (mode !== undefined && node.target !== undefined) throw errno("EOPNOTSUPP");
      if (size !== undefined) truncate(node, size);
      if (mode !== undefined) {
        node.mode = (node.mode & ~0o7777) | (mode & 0o7777);
        alignAcl(node);
      }
      if (uid !== undefined) node.uid = uid;
      if (gid !== undefined) node.gid = gid;
      // "Now" comes from the clock that stamps every other change, or times could run backwards.
      const time = now();
      node.atime = atimeIsNow ? time : (atime ?? node.atime);
      node.mtime = mtimeIsNow ? time : (mtime ?? node.mtime);
      node.ctime = ctime ?? time;
      return node;
    },

    readlink({ inode }) {
      const node = store.node(inode);
      if (node.target === undefined) throw errno("EINVAL");
      store.accessed(node);
      return node.target;
    },

    statfs: () => ({
      bsize: PAGE_SIZE,
      blocks: store.space.total / PAGE_SIZE,
      bfree: Math.floor(store.space.free / PAGE_SIZE),
      files: store.inodes.total,
      ffree: store.inodes.free,
      namelen: MAX_NAME_LENGTH,
    }),
  };
}
