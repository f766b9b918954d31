import { type ErrnoName, errnoName } from "../../protocol/errno.ts";
import { printable } from "../../protocol/names.ts";
import { errnoOf } from "../filesystem/errors.ts";

/** Mounting or unmounting failed. The message names the cause and the cure. */
export class MountError extends Error {
  override readonly name = "MountError";
  readonly code: ErrnoName;

  constructor(code: ErrnoName, message: string, options?: ErrorOptions) {
    super(printable(message), options);
    this.code = code;
  }
}

/** The name of a system call's errno, or of the one behind a Node error. */
export function codeOf(failure: unknown): ErrnoName {
  return errnoName(typeof failure === "number" ? failure : (errnoOf(failure) ?? 0)) ?? "EIO";
}

/** A path as it must be typed in a shell, for a command that a message suggests. */
export function shellWord(path: string): string {
  return /^[\w@%+=:,./-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`;
}

export const NEEDS_PRIVILEGE =
  "Use sudo, or a namespace of your own: `unshare -Urm`. A container needs `--cap-add SYS_ADMIN`.";

/** Says what to do about the kernel's refusal to mount. `kernelSaid` is its own text, where it gave any. */
export function mountRefusal(target: string, failure: number, kernelSaid = ""): MountError {
  const code = codeOf(failure);
  const noPermission = `that needs root or CAP_SYS_ADMIN. ${NEEDS_PRIVILEGE}`;
  const advice: Partial<Record<string, string>> = {
    EPERM: noPermission,
    EACCES: `${noPermission} AppArmor or SELinux may also forbid it.`,
    ENODEV: "the kernel has no FUSE driver. Load it with `modprobe fuse`.",
    ENOSYS: "the new mount API is missing or filtered out. Mount without method=fsmount and idmap.",
    EINVAL: "the kernel refused an option, or /dev/fuse is not the FUSE device. Mount with method=fsmount to see why.",
  };
  const cause = kernelSaid ? `the kernel says "${kernelSaid}" (${code}).` : (advice[code] ?? `${code}.`);
  return new MountError(code, `Cannot mount on ${target}: ${cause}`);
}

export function busyAdvice(target: string): string {
  return `it is busy. Close its files and leave its directories (fuser -m ${shellWord(target)} lists who has them), or unmount with lazy or force.`;
}
