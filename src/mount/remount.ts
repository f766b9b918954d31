// Changes to a mount that exists.

import type { KernelOptions, Propagation } from "../options/index.ts";
import { MountFlag, mount } from "../sys/mounts/mount.ts";
import { codeOf, MountError, NEEDS_PRIVILEGE, shellWord } from "./errors.ts";
import { mountFlags, PROPAGATION_FLAGS } from "./flags.ts";
import type { MountinfoLine } from "./mountinfo.ts";

type ShownOptions = Pick<MountinfoLine, "options" | "superOptions">;

function flagOptionsOf({ options, superOptions }: ShownOptions) {
  const shown = new Set(`${options},${superOptions}`.split(","));
  return {
    readOnly: shown.has("ro"),
    suid: !shown.has("nosuid"),
    dev: !shown.has("nodev"),
    exec: !shown.has("noexec"),
    symfollow: !shown.has("nosymfollow"),
    sync: shown.has("sync"),
    dirsync: shown.has("dirsync"),
    diratime: !shown.has("nodiratime"),
    lazytime: shown.has("lazytime"),
    atime: (["noatime", "relatime"] as const).find((name) => shown.has(name)) ?? "strictatime",
  } satisfies KernelOptions;
}

async function change(target: string, flags: number, failing: string): Promise<void> {
  const failure = await mount("none", target, "none", flags, "");
  if (failure === 0) return;
  const code = codeOf(failure);
  const advice: Partial<Record<string, string>> = {
    EBUSY: `a file is open for writing, or removed and still open. Close it (fuser -m ${shellWord(target)} lists who has it).`,
    EPERM: `that needs root or CAP_SYS_ADMIN, and fusermount3 cannot do it. ${NEEDS_PRIVILEGE}`,
  };
  throw new MountError(code, `${failing}: ${advice[code] ?? `${code}.`}`);
}

/** The flags for mount(2) that make these changes. The kernel would clear the others, so they are repeated. */
export function remountFlags(current: ShownOptions, changes: KernelOptions): number {
  const given = Object.entries(changes).filter(([, value]) => value !== undefined);
  return MountFlag.REMOUNT | mountFlags({ ...flagOptionsOf(current), ...Object.fromEntries(given) });
}

export function remount(current: MountinfoLine, changes: KernelOptions): Promise<void> {
  return change(current.target, remountFlags(current, changes), `Cannot remount ${current.target}`);
}

export function setPropagation(target: string, type: Propagation): Promise<void> {
  return change(target, PROPAGATION_FLAGS[type], `Cannot make ${target} ${type}`);
}
