// Calls the memory backend's handlers directly, with short argument lists.
import { memory } from "../../src/backends/memory/index.ts";

export const ROOT = 1;
export const root = { uid: 0, gid: 0 };

export function drive(options?) {
  const fs = { ...memory(options) };
  const views = (inode, offset, size) => [fs.read({ inode, offset, size })].flat();
  return {
    fs,
    views,
    file: (name, parent = ROOT) => fs.create({ parent, name, mode: 0o100644, caller: root }).entry.inode,
    mkdir: (name, parent = ROOT) => fs.mkdir({ parent, name, mode: 0o755, caller: root }).inode,
    symlink: (name, target) => fs.symlink({ parent: ROOT, name, target, caller: root }),
    link: (inode, name, parent = ROOT) => fs.link({ inode, parent, name }),
    unlink: (name, parent = ROOT) => fs.unlink({ parent, name }),
    rmdir: (name, parent = ROOT) => fs.rmdir({ parent, name }),
    rename: (parent, name, newParent, newName, flags?) =>
      fs.rename({ parent, name, newParent, newName, caller: root, ...flags }),
    find: (name, parent = ROOT) => fs.lookup({ parent, name })?.inode,
    names: (inode = ROOT) => Array.from(fs.readdir({ inode }), (entry) => entry.name).slice(2),
    stat: (inode) => ({ ...fs.getattr({ inode }) }),
    write: (inode, offset, data) => fs.write({ inode, offset, data: Buffer.from(data) }),
    read: (inode, offset, size) => Buffer.concat(views(inode, offset, size)),
    setxattr: (inode, name, value, flags?) => fs.setxattr({ inode, name, value: Buffer.from(value), ...flags }),
    used() {
      const { blocks, bfree, files, ffree } = fs.statfs({ inode: ROOT });
      return { pages: blocks - bfree, inodes: files - ffree };
    },
  };
}

/** What a call returns, or the code of the errno that it throws. */
export function outcome(call) {
  try {
    return call();
  } catch (error) {
    if (error.errno === undefined) throw error;
    return error.code;
  }
}
