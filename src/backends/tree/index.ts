import type { Awaitable } from "../../filesystem/awaitable.ts";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import { fromPathsWith } from "../../filesystem/paths/from-paths.ts";
import type { PathRequest } from "../../filesystem/paths/path-filesystem.ts";
import { treeHandlers } from "./handlers.ts";
import {
  directoryOf,
  FileNode,
  GeneratedDirectory,
  SymlinkNode,
  type Tree,
  type TreeFileOptions,
  type TreeNode,
} from "./nodes.ts";
import { withSeparateOpens } from "./separate-opens.ts";

export type { Tree, TreeFileOptions, TreeNode };

/**
 * A filesystem of nested objects. An object is a directory, a string or bytes a file, and a function a file whose
 * content is made at each open. The objects are read once, now.
 * @throws TypeError or RangeError, naming the path, for a bad name or value, or past 256 levels or a million entries.
 */
export function tree(entries: Tree | TreeNode<"directory">): Filesystem {
  const root = entries instanceof GeneratedDirectory ? entries : directoryOf(entries, "/");
  const paths = { ...treeHandlers(root), handlesSuffice: true, resumable: "readers", stackedBacking: false } as const;
  return withSeparateOpens(fromPathsWith(paths, { separatesOpens: true }));
}

/** A file that can be written, or has a mode or a size of its own. */
tree.file = (options: TreeFileOptions): TreeNode<"file"> => new FileNode(options);

/** A symbolic link. */
tree.symlink = (target: string): TreeNode<"symlink"> => new SymlinkNode(target);

/** A directory whose entries are made for each listing. They serve lookups for a second. */
tree.directory = (list: (request: PathRequest) => Awaitable<Tree>): TreeNode<"directory"> =>
  new GeneratedDirectory(list);
