import { mkdir, realpath, stat, statfs } from "node:fs/promises";
import { basename, dirname, isAbsolute, join } from "node:path";
import { decodeName, encodeName } from "../../protocol/names.ts";
import { workingDirectory } from "../sys/strings.ts";
import { codeOf, MountError, shellWord } from "./errors.ts";
import { isFuse, topMountAt } from "./mountinfo.ts";

/** A dead mount fails at once, so one that takes this long has a server, if a stuck one. */
const PROBE_MILLISECONDS = 500;

async function realPath(path: string): Promise<string> {
  return decodeName(await realpath(encodeName(path), "buffer"));
}

async function withoutSymlinks(absolute: string): Promise<string> {
  const unresolvedLast = join(await realPath(dirname(absolute)), basename(absolute));
  return topMountAt(unresolvedLast) ? unresolvedLast : realPath(unresolvedLast);
}

/** The path as the mount table spells it, found without sending a request to a mount there. */
export async function canonicalMountpoint(path: string): Promise<string> {
  let reached = isAbsolute(path) ? "/" : workingDirectory();
  let mayHoldSymlink = false;
  for (const name of path.split("/")) {
    if (name === "" || name === ".") continue;
    // As in the kernel, `..` after a symlink leads up from its target.
    if (name === ".." && mayHoldSymlink) reached = await withoutSymlinks(reached);
    reached = join(reached, name);
    mayHoldSymlink = name !== "..";
  }
  return withoutSymlinks(reached);
}

/** Whether the FUSE mount at the path has lost its server. statfs(2) is never answered from a cache. */
export function isDeadMount(path: string): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, PROBE_MILLISECONDS, false);
    statfs(encodeName(path))
      .then(
        () => false,
        (error) => ["ENOTCONN", "ECONNABORTED", "ECONNREFUSED"].includes(codeOf(error)),
      )
      .then(resolve)
      .finally(() => clearTimeout(timer));
  });
}

/** Says what to do about a failure to reach a mountpoint. */
function mountpointError(path: string, failure: unknown): MountError {
  if (failure instanceof MountError) return failure;
  const code = codeOf(failure);
  const advice: Partial<Record<string, string>> = {
    ENOENT: `does not exist. Create it first: mkdir -p ${shellWord(path)}`,
    ENOTDIR: "is not a directory. Choose a directory to mount on.",
    EEXIST: "is not a directory. Choose a directory to mount on.",
    EACCES: "is out of this user's reach. Choose a directory that you own.",
    ENOTCONN: "is inside a dead FUSE mount. Unmount that one first.",
  };
  return new MountError(code, `The mountpoint ${path} ${advice[code] ?? `cannot be used: ${code}.`}`, {
    cause: failure,
  });
}

/**
 * Finds the directory to mount on, and says whether a dead FUSE mount is on it.
 * @throws MountError if it is missing, no directory, or has a live FUSE mount on it.
 */
export async function inspectMountpoint(path: string, create: boolean): Promise<{ target: string; dead: boolean }> {
  try {
    const target = await canonicalMountpoint(path).catch(async (error: unknown) => {
      if (!create || codeOf(error) !== "ENOENT") throw error;
      await mkdir(encodeName(path), { recursive: true });
      return canonicalMountpoint(path);
    });
    const mounted = topMountAt(target);
    if (mounted && isFuse(mounted)) {
      if (await isDeadMount(target)) return { target, dead: true };
      throw new MountError(
        "EBUSY",
        `The mountpoint ${path} is busy: ${mounted.source} is mounted there. Choose another directory, or run: fusewire unmount ${shellWord(path)}`,
      );
    }
    if (!(await stat(encodeName(target))).isDirectory()) throw mountpointError(path, { code: "ENOTDIR" });
    return { target, dead: false };
  } catch (error) {
    throw mountpointError(path, error);
  }
}
