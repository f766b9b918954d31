// Finds the inodes that a notification is about. Undefined means that the kernel knows nothing of it.
import { inspect } from "node:util";
import { isBytes } from "../../../protocol/bytes.ts";
import { Errno } from "../../../protocol/errno.ts";
import { nameLength } from "../../../protocol/names.ts";
import { ROOT_INODE } from "../../filesystem/attributes.ts";
import { errno, errnoOf } from "../../filesystem/errors.ts";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import type { Handlers } from "../../filesystem/handlers.ts";
import type { FileTarget, NameTarget } from "../../filesystem/notify.ts";
import type { Settings } from "../connection/index.ts";
import type { LookupCounts } from "../inodes/index.ts";
import { MAX_NAME_BYTES } from "../messages/index.ts";
import { RequestCaller } from "../pending/index.ts";

/** The part of a session that it takes to find an inode. */
export interface Namespace {
  readonly filesystem: Filesystem;
  readonly handlers: Handlers;
  readonly lookups: LookupCounts;
  readonly settings: Settings;
  readonly destroyed: boolean;
}

const NO_SUCH_NAME: ReadonlySet<number | undefined> = new Set([
  Errno.ENOENT,
  Errno.ENOTDIR,
  Errno.ESTALE,
  Errno.ENOSYS,
]);

export function checkRange(what: string, value: unknown): number {
  if (typeof value === "number" && Number.isSafeInteger(value) && value >= 0) return value;
  throw errno("EINVAL", `${what} must be an integer of 0 or more, not ${inspect(value)}`);
}

export function checkTarget<Target>(target: Target): Target {
  if (typeof target === "object" && target !== null) return target;
  throw errno("EINVAL", `a target is an object, such as { path: "/notes" }, not ${inspect(target)}`);
}

export function checkData(data: unknown): Uint8Array {
  if (isBytes(data)) return data;
  throw errno("EINVAL", `data must be a Buffer or Uint8Array, not of type ${typeof data}`);
}

function checkName(name: unknown): string {
  if (typeof name === "string" && /^(?!\.\.?$)[^/\0]+$/.test(name) && nameLength(name) <= MAX_NAME_BYTES) return name;
  throw errno("EINVAL", `${inspect(name)} is not the name of a file`);
}

function namesOf(path: unknown): string[] {
  if (typeof path === "string" && path.startsWith("/")) return path.split("/").filter(Boolean).map(checkName);
  throw errno("EINVAL", `a path starts with "/", the root of the mount, but this is ${inspect(path)}`);
}

async function lookUp(session: Namespace, parent: number, name: string): Promise<number | undefined> {
  const caller = new RequestCaller(session.settings.uid, session.settings.gid, 0);
  try {
    const inode = (await session.handlers.lookup({ parent, name, caller }))?.inode;
    if (inode !== undefined) session.lookups.discard(inode);
    return inode;
  } catch (error) {
    if (NO_SUCH_NAME.has(errnoOf(error))) return undefined;
    throw error;
  }
}

export async function findChild(session: Namespace, parent: number, name: string): Promise<number | undefined> {
  if (session.destroyed || !session.lookups.has(parent)) return undefined;
  const inode = session.filesystem.recall
    ? session.handlers.recall({ parent, name })
    : await lookUp(session, parent, name);
  return inode !== undefined && session.lookups.has(inode) ? inode : undefined;
}

async function walk(session: Namespace, names: readonly string[]): Promise<number | undefined> {
  let inode: number | undefined = ROOT_INODE;
  for (const name of names) {
    if (inode !== undefined) inode = await findChild(session, inode, name);
  }
  return inode;
}

export async function findFile(session: Namespace, file: FileTarget): Promise<number | undefined> {
  return "path" in file ? walk(session, namesOf(file.path)) : checkRange("inode", file.inode);
}

export async function findName(
  session: Namespace,
  entry: NameTarget,
): Promise<{ parent: number | undefined; name: string }> {
  if (!("path" in entry)) return { parent: checkRange("parent", entry.parent), name: checkName(entry.name) };
  const names = namesOf(entry.path);
  const name = names.pop();
  if (name === undefined) throw errno("EINVAL", "the root has no name");
  return { parent: await walk(session, names), name };
}
