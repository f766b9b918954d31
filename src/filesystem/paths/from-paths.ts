import type { Filesystem } from "../filesystem.ts";
import { checkOptionNames } from "../options.ts";
import { attributeHandlers } from "./attribute-handlers.ts";
import { directoryHandlers } from "./directory-handlers.ts";
import { fileHandlers } from "./file-handlers.ts";
import { PathLayer, type PathOptions } from "./layer.ts";
import { nameHandlers } from "./name-handlers.ts";
import type { PathFilesystem } from "./path-filesystem.ts";

export type { PathOptions };

/** The author's methods that call for a handler, where that is not just the one of the same name. */
const SERVED_BY: Readonly<Record<string, readonly (keyof PathFilesystem)[]>> = {
  lookup: ["getattr"],
  statx: ["getattr"],
  readdirplus: ["readdir"],
  release: ["release", "open", "create"],
};

/** Methods whose reply holds attributes. */
const NEED_GETATTR = ["setattr", "mknod", "mkdir", "symlink", "link", "create"] as const;

function has(paths: PathFilesystem, name: keyof PathFilesystem): boolean {
  if (paths[name] === undefined) return false;
  if (typeof paths[name] !== "function") throw new TypeError(`the path filesystem's ${name} must be a function`);
  return true;
}

export function handlersOver(layer: PathLayer): Filesystem {
  const { paths, table } = layer;
  const needy = NEED_GETATTR.find((name) => has(paths, name));
  if (needy && !has(paths, "getattr")) throw new TypeError(`a path filesystem with ${needy} needs getattr too`);
  const handlers: Filesystem = {
    init: (connection) => paths.init(connection),
    destroy: () => paths.destroy(),
    syncfs: (request) => paths.syncfs(request),
    ...attributeHandlers(layer),
    ...nameHandlers(layer),
    ...fileHandlers(layer),
    ...directoryHandlers(layer),
  };
  const wanted = Object.entries(handlers).filter(([name]) =>
    (SERVED_BY[name] ?? [name as keyof PathFilesystem]).some((method) => has(paths, method)),
  );
  return {
    ...Object.fromEntries(wanted),
    forget: ({ inode }) => table.forget(inode),
    recall: ({ parent, name }) => table.find(parent)?.children?.get(name)?.id,
  };
}

/**
 * Makes a filesystem of handlers that work on paths, and keeps its inodes. The result serves one mount at a time.
 * @throws TypeError if `paths` is not an object of functions, or for an unknown option.
 */
export function fromPaths<Handle = undefined, DirectoryHandle = undefined>(
  paths: PathFilesystem<Handle, DirectoryHandle>,
  options: PathOptions = {},
): Filesystem {
  if (typeof paths !== "object" || paths === null) {
    throw new TypeError("fromPaths takes an object of handlers, such as { getattr, readdir, read }");
  }
  checkOptionNames("fromPaths", options, ["handlesSuffice", "resumable"]);
  return { ...handlersOver(new PathLayer(paths, options)), resumable: options.resumable ?? true };
}
