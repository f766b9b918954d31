import { posix } from "node:path";
import { Errno } from "../../../protocol/errno.ts";
import { FileType, typeOf } from "../../filesystem/attributes.ts";
import { errno, errnoOf } from "../../filesystem/errors.ts";
import { PERMISSION_BITS, SET_GID } from "../../filesystem/modes.ts";
import type { PathRequest, PathRequestOf } from "../../filesystem/paths/path-filesystem.ts";
import type { AnyStats, Source } from "./source.ts";

/** The ways in which a source says that it keeps no owners or modes, or will not let this process set them. */
const DECLINED: readonly unknown[] = [Errno.EPERM, Errno.EINVAL, Errno.ENOSYS, Errno.EOPNOTSUPP];

function ignoreDeclined(error: unknown): void {
  if (!DECLINED.includes(errnoOf(error))) throw error;
}

function isSymlink(stats: AnyStats): boolean {
  return typeOf(Number(stats.mode)) === FileType.symlink;
}

/** Calls the form of chmod, chown or utimes that takes the handle, or else one that does not follow a symlink. */
function change(source: Source, name: string, path: string, handle: unknown, stats: AnyStats, ...args: unknown[]) {
  if (handle !== undefined && source.has(`f${name}`)) return source.call(`f${name}`, handle, ...args);
  if (!isSymlink(stats)) return source.call(name, source.locate(path), ...args);
  if (name === "chmod" || !source.has(`l${name}`)) throw errno("EOPNOTSUPP");
  return source.call(`l${name}`, source.locate(path), ...args);
}

function nanosecondsOf(stats: AnyStats, time: "atime" | "mtime"): bigint {
  const isExact = typeof stats.mode === "bigint" && "atimeNs" in stats;
  return isExact ? stats[`${time}Ns`] : BigInt(stats[time].getTime()) * 1_000_000n;
}

/**
 * Node takes a negative number for "now", but not a string. It cuts times to the microsecond, so half of one is added
 * against rounding.
 */
function timeArgument(source: Source, nanoseconds: bigint): string | Date {
  if (!source.isHost) return new Date(Number(nanoseconds / 1_000_000n));
  const microseconds = Number(nanoseconds / 1000n);
  return String((microseconds + (microseconds % 1e6 === 0 ? 0 : Math.sign(microseconds) / 2)) / 1e6);
}

async function truncate(source: Source, path: string, handle: unknown, size: number): Promise<unknown> {
  if (handle !== undefined) return source.call("ftruncate", handle, size);
  return source.call("truncate", source.locate(path), size);
}

export async function setattr(source: Source, request: PathRequestOf<"setattr">): Promise<void> {
  const { path, handle, uid, gid, mode, size, atime, mtime } = request;
  const stats = await source.stat(path, handle);
  if (uid !== undefined || gid !== undefined) {
    await change(source, "chown", path, handle, stats, uid ?? Number(stats.uid), gid ?? Number(stats.gid));
  }
  if (mode !== undefined) await change(source, "chmod", path, handle, stats, mode);
  if (size !== undefined) await truncate(source, path, handle, size);
  // Truncating has set the time, and needs no ownership as utimes does.
  const setsTimes = atime !== undefined || (mtime !== undefined && !(size !== undefined && request.mtimeIsNow));
  if (!setsTimes && (size !== undefined || source.isHost)) return;
  // memfs takes a change of mode or owner for a modification.
  if (!setsTimes && nanosecondsOf(await source.stat(path, handle), "mtime") === nanosecondsOf(stats, "mtime")) return;
  const times = [atime ?? nanosecondsOf(stats, "atime"), mtime ?? nanosecondsOf(stats, "mtime")];
  await change(source, "utimes", path, handle, stats, ...times.map((time) => timeArgument(source, time)));
}

/** Gives a new file to its caller, with the mode that they asked for in spite of this process's umask. */
export async function adopt(source: Source, { path, caller }: PathRequest, mode?: number, handle?: unknown) {
  const stats = await source.stat(path, handle);
  const isCallers = Number(stats.uid) === caller.uid && Number(stats.gid) === caller.gid;
  const hasMode = mode === undefined || (Number(stats.mode) & PERMISSION_BITS) === (mode & PERMISSION_BITS);
  if (isCallers && hasMode && source.isHost) return stats;
  const parent = await source.stat(posix.dirname(path));
  const inherited = Number(parent.mode) & SET_GID;
  const gid = inherited ? Number(parent.gid) : caller.gid;
  const apply = async (name: string, ...args: unknown[]) => change(source, name, path, handle, stats, ...args);
  if (Number(stats.uid) !== caller.uid || Number(stats.gid) !== gid) {
    await apply("chown", caller.uid, gid).catch(ignoreDeclined);
  }
  if (mode !== undefined) {
    await apply("chmod", (mode & PERMISSION_BITS) | (typeOf(mode) === FileType.directory ? inherited : 0)).catch(
      ignoreDeclined,
    );
  }
  return source.stat(path, handle);
}
