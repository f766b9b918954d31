import { closeSync } from "node:fs";
import { FileType } from "../filesystem/attributes.ts";
import { mount } from "../sys/mount.ts";
import { requireLinux } from "../sys/native.ts";
import { Attachment } from "./attachment.ts";
import { openDevice } from "./device.ts";
import { codeOf, MountError, shellWord } from "./errors.ts";
import { isFuse, topMountAt } from "./mountinfo.ts";
import { inspectMountpoint } from "./mountpoint.ts";
import { DEFAULT_NAME, driverOptions, type KernelOptions, type MountpointOptions, mountFlags } from "./options.ts";
import { detach } from "./unmount.ts";

async function clearMountpoint(mountpoint: string, options: MountpointOptions): Promise<string> {
  for (;;) {
    const { target, dead } = await inspectMountpoint(mountpoint, options.mkdir ?? false);
    if (!dead) return target;
    if (!options.clearDead) {
      throw new MountError(
        "ENOTCONN",
        `A dead mount is in the way at ${mountpoint}: its server is gone. Mount with the clear_dead option, or run: fusewire unmount --lazy ${shellWord(mountpoint)}`,
      );
    }
    await detach(target, { lazy: true });
  }
}

function mountError(target: string, failure: number): MountError {
  const code = codeOf(failure);
  const noPermission =
    "that needs root or CAP_SYS_ADMIN. Use sudo, or a namespace of your own: `unshare -Urm`. A container needs `--cap-add SYS_ADMIN`.";
  const advice: Partial<Record<string, string>> = {
    EPERM: noPermission,
    EACCES: `${noPermission} AppArmor or SELinux may also forbid it.`,
    ENODEV: "the kernel has no FUSE driver. Load it with `modprobe fuse`.",
    EINVAL: "the kernel refused an option, or /dev/fuse is not the FUSE device. `dmesg` may say which.",
  };
  return new MountError(code, `Cannot mount on ${target}: ${advice[code] ?? `${code}.`}`);
}

/** Mountpoints that this thread has found free and is about to mount on. */
const claimed = new Set<string>();

/**
 * Mounts a new FUSE connection. Programs that use the mount wait until its INIT request is answered.
 * @throws MountError
 */
export async function attach(mountpoint: string, options: KernelOptions & MountpointOptions): Promise<Attachment> {
  requireLinux();
  const target = await clearMountpoint(mountpoint, options);
  if (claimed.has(target) || isFuse(topMountAt(target) ?? { fstype: "" })) {
    throw new MountError(
      "EBUSY",
      `The mountpoint ${mountpoint} is busy: another mount took it first. Choose another directory.`,
    );
  }
  const fd = openDevice();
  claimed.add(target);
  try {
    const data = [
      `fd=${fd}`,
      `rootmode=${FileType.directory.toString(8)}`,
      `user_id=${process.geteuid?.()}`,
      `group_id=${process.getegid?.()}`,
      ...driverOptions(options),
    ];
    const type = `fuse.${options.subtype ?? DEFAULT_NAME}`;
    const failure = await mount(options.fsname ?? DEFAULT_NAME, target, type, mountFlags(options), data.join(","));
    if (failure !== 0) throw mountError(target, failure);
    return new Attachment(fd, target);
  } catch (error) {
    closeSync(fd);
    throw error;
  } finally {
    claimed.delete(target);
  }
}
