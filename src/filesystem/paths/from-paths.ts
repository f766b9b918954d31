import { andThen } from "../awaitable.ts";
import type { Filesystem } from "../filesystem.ts";
import { checkDeclarations, METHOD_NAMES } from "../handlers.ts";
import { attributeHandlers } from "./attribute-handlers.ts";
import { directoryHandlers } from "./directory-handlers.ts";
import { fileHandlers } from "./file-handlers.ts";
import { type LayerOptions, PathLayer } from "./layer.ts";
import { nameHandlers } from "./name-handlers.ts";
import { Opener } from "./opening.ts";
import type { PathFilesystem, PathMethodName } from "./path-filesystem.ts";

/** The author's methods that call for a handler, where that is not just the one of the same name. */
const SERVED_BY: Readonly<Record<string, readonly PathMethodName[]>> = {
  lookup: ["getattr"],
  statx: ["getattr"],
  readdirplus: ["readdir"],
  open: ["open", "read"],
  init: ["init", "open", "read", "readdir"],
  destroy: ["destroy", "release"],
  release: ["release", "open", "read", "create", "tmpfile"],
};

/** Methods whose reply holds attributes. */
const NEED_GETATTR = ["setattr", "mknod", "mkdir", "symlink", "link", "create", "tmpfile"] as const;

function has(paths: PathFilesystem, name: PathMethodName): boolean {
  if (paths[name] === undefined) return false;
  if (typeof paths[name] !== "function") throw new TypeError(`the path filesystem's ${name} must be a function`);
  return true;
}

/** Names from `node:fs`, and in any case, for the handlers that do their work. */
const MEANT = new Map<string, string>([
  ...METHOD_NAMES.map((name) => [name.toLowerCase(), name] as const),
  ...["stat", "lstat"].map((name) => [name, "getattr"] as const),
  ...["truncate", "chmod", "chown", "utimes"].map((name) => [name, "setattr"] as const),
  ["readfile", "read"],
  ["writefile", "write"],
]);

/** A handler under a wrong name would never be called, and nothing would say why. */
function refuseMisnamed(paths: PathFilesystem): void {
  for (const name of Object.keys(paths)) {
    const meant = MEANT.get(name.toLowerCase());
    if (meant && !(meant in paths))
      throw new TypeError(`a path filesystem has no handler ${name}: that job is ${meant}'s`);
  }
}

export function handlersOver(layer: PathLayer): Filesystem {
  const { paths, table } = layer;
  const needy = NEED_GETATTR.find((name) => has(paths, name));
  if (needy && !has(paths, "getattr")) throw new TypeError(`a path filesystem with ${needy} needs getattr too`);
  const opener = new Opener(layer);
  const handlers: Filesystem = {
    init(connection) {
      layer.changes.notify = connection?.notify;
      return paths.init?.(connection);
    },
    destroy: () => andThen(opener.close(), () => paths.destroy?.()),
    syncfs: (request) => paths.syncfs(request),
    ...attributeHandlers(layer),
    ...nameHandlers(layer, opener),
    ...fileHandlers(layer, opener),
    ...directoryHandlers(layer),
  };
  if (!paths.listsAttributes) delete handlers.readdirplus;
  if (!layer.tracksOpens) for (const name of ["open", "release"] as const) delete handlers[name];
  const wanted = Object.entries(handlers).filter(([name]) =>
    (SERVED_BY[name] ?? [name as PathMethodName]).some((method) => has(paths, method)),
  );
  return {
    ...Object.fromEntries(wanted),
    resumable: paths.resumable ?? true,
    renameFlags: paths.renameFlags ?? false,
    exclusive: paths.exclusive,
    listsAttributes: paths.listsAttributes,
    posixAcl: paths.posixAcl,
    stackedBacking: paths.stackedBacking,
    forget: ({ inode }) => table.forget(inode),
    recall: ({ parent, name }) => table.find(parent)?.children?.get(name)?.id,
  };
}

/**
 * Makes a filesystem of handlers that work on paths, and keeps its inodes. The result serves one mount at a time.
 * If its files live in this process's memory, declare `resumable: false`, so that a supervisor refuses it.
 * @throws TypeError if `paths` is not an object, or for a misnamed handler, or for a property of the wrong type.
 */
export function fromPaths<Handle = undefined, DirectoryHandle = undefined>(
  paths: PathFilesystem<Handle, DirectoryHandle>,
): Filesystem {
  return fromPathsWith(paths, {});
}

/** `fromPaths` for the library's own filesystems. */
export function fromPathsWith<Handle, DirectoryHandle>(
  paths: PathFilesystem<Handle, DirectoryHandle>,
  options: LayerOptions,
): Filesystem {
  if (typeof paths !== "object" || paths === null) {
    throw new TypeError("fromPaths takes an object of handlers, such as { getattr, readdir, read }");
  }
  checkDeclarations(paths);
  refuseMisnamed(paths);
  return handlersOver(new PathLayer(paths, options));
}
