import { spawnSync } from "node:child_process";
import { type FileHandle, open } from "node:fs/promises";
import { busyAdvice, codeOf, MountError } from "./errors.ts";
import { HELPER, helperEnvironment, helperError, runHelper } from "./helper.ts";
import { topMountAt } from "./mountinfo.ts";
import { isDeadMount } from "./mountpoint.ts";

const CONNECTIONS = "/sys/fs/fuse/connections";
const EXIT_MILLISECONDS = 2000;

/** A connection is named by its device number in the kernel's own form. Only fuseblk has a major number. */
function connectionAt(target: string): number {
  const [major, minor] = topMountAt(target)?.device.split(":") ?? [];
  return Number(major) * 2 ** 20 + Number(minor);
}

/** fusermount3 cannot force, but a mount's owner may abort its connection. Undefined if that has ended already. */
async function openAbortSwitch(target: string): Promise<FileHandle | undefined> {
  try {
    const connection = connectionAt(target);
    const abortSwitch = await open(`${CONNECTIONS}/${connection}/abort`, "w");
    // Had the mount gone meanwhile, its number could be another's by now.
    if (connectionAt(target) === connection) return abortSwitch;
    await abortSwitch.close();
    return undefined;
  } catch (cause) {
    if (await isDeadMount(target)) return undefined;
    const advice =
      codeOf(cause) === "ENOENT"
        ? `without root that needs fusectl mounted on ${CONNECTIONS}. Stop its server, or unmount with lazy.`
        : "only root and the user who mounted it may do that.";
    throw new MountError("EPERM", `Cannot unmount ${target} by force: ${advice}`, { cause });
  }
}

export async function unmountWithHelper(
  target: string,
  how: { lazy?: boolean | undefined; force?: boolean | undefined },
): Promise<void> {
  const failing = `Cannot unmount ${target}`;
  const abortSwitch = how.force ? await openAbortSwitch(target) : undefined;
  try {
    // Aborted first: the last unmount waits for cached data, which a stuck server never takes.
    await abortSwitch?.write("1");
    const { succeeded, said } = await runHelper([how.lazy || how.force ? "-uz" : "-u", "--", target], failing);
    // A server that loses its connection may remove the mount before we do.
    if (succeeded || (abortSwitch && !topMountAt(target))) return;
    throw /resource busy$/i.test(said)
      ? new MountError("EBUSY", `${failing}: ${busyAdvice(target)}`)
      : helperError(failing, said);
  } finally {
    await abortSwitch?.close();
  }
}

export function unmountWithHelperNow(target: string): void {
  spawnSync(HELPER, ["-uz", "--", target], {
    stdio: "ignore",
    env: helperEnvironment(),
    cwd: "/",
    timeout: EXIT_MILLISECONDS,
    killSignal: "SIGKILL",
  });
}
