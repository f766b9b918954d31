import { inspect } from "node:util";
import { errno } from "./errors.ts";
import type { DeclarationName, Filesystem, MethodName } from "./filesystem.ts";

export type Handlers = Required<Pick<Filesystem, MethodName>>;

const succeed = () => undefined;
const missing = (): never => {
  throw errno("ENOSYS");
};

/** What stands in for each method that a filesystem leaves out. */
const DEFAULT_HANDLERS: Handlers = {
  init: succeed,
  destroy: succeed,
  forget: succeed,
  recall: succeed,
  access: succeed,
  open: succeed,
  flush: succeed,
  release: succeed,
  fsync: succeed,
  opendir: succeed,
  fsyncdir: succeed,
  releasedir: succeed,
  syncfs: succeed,
  statfs: () => ({}),
  lookup: missing,
  getattr: missing,
  statx: missing,
  setattr: missing,
  readlink: missing,
  mknod: missing,
  mkdir: missing,
  symlink: missing,
  link: missing,
  unlink: missing,
  rmdir: missing,
  rename: missing,
  create: missing,
  tmpfile: missing,
  read: missing,
  write: missing,
  fallocate: missing,
  lseek: missing,
  copyFileRange: missing,
  readdir: missing,
  readdirplus: missing,
  getxattr: missing,
  listxattr: missing,
  setxattr: missing,
  removexattr: missing,
  getlk: missing,
  setlk: missing,
  flock: missing,
  poll: missing,
  // Older kernels pass ENOSYS on, where programs expect this.
  ioctl: () => {
    throw errno("ENOTTY");
  },
  bmap: missing,
};

export const METHOD_NAMES = Object.keys(DEFAULT_HANDLERS) as readonly MethodName[];

/** The values that each declaration may have, besides undefined. */
export const DECLARATIONS: Readonly<Record<DeclarationName, readonly unknown[]>> = {
  threadSafe: [true, false],
  resumable: [true, false, "readers"],
  renameFlags: [true, false],
  exclusive: [true, false],
  posixAcl: [true, false],
  exportable: [true, false],
  stackedBacking: [true, false],
  handlesSuffice: [true, false],
  listsAttributes: [true, false],
};

/** @throws TypeError for a value that would pass for true, such as a function or "false". */
export function checkDeclarations(filesystem: Partial<Record<DeclarationName, unknown>>): void {
  for (const [name, allowed] of Object.entries(DECLARATIONS)) {
    const value = filesystem[name as DeclarationName];
    if (value === undefined || allowed.includes(value)) continue;
    const choices = allowed.map((choice) => JSON.stringify(choice)).join(" or ");
    throw new TypeError(`the filesystem's ${name} must be ${choices}, not ${inspect(value)}`);
  }
}

/**
 * The filesystem's methods, bound, with a default for each missing one.
 * @throws TypeError if it is not an object, or has a method or declaration of the wrong type.
 */
export function handlersOf(filesystem: Filesystem): Handlers {
  if (typeof filesystem !== "object" || filesystem === null) {
    throw new TypeError(
      `a filesystem is an object of handlers, such as memory(), but this is ${filesystem === null ? "null" : `a ${typeof filesystem}`}`,
    );
  }
  checkDeclarations(filesystem);
  const handlers: Record<string, unknown> = { ...DEFAULT_HANDLERS };
  for (const name of METHOD_NAMES) {
    const method: unknown = filesystem[name];
    if (typeof method === "function") handlers[name] = method.bind(filesystem);
    else if (method !== undefined) throw new TypeError(`the filesystem's ${name} must be a function`);
  }
  return handlers as Handlers;
}
