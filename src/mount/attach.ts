import { closeSync } from "node:fs";
import type { AttachOptions, KernelOptions, MountpointOptions } from "../options/index.ts";
import { requireLinux } from "../sys/native.ts";
import { Attachment, type Connected } from "./attachment.ts";
import { mountDevice, openDevice } from "./device.ts";
import { MountError, shellWord } from "./errors.ts";
import { givenDescriptor } from "./flags.ts";
import { isFuse, topMountAt } from "./mountinfo.ts";
import { inspectMountpoint } from "./mountpoint.ts";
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

async function mountBySyscall(target: string, options: KernelOptions): Promise<Connected> {
  const fd = openDevice();
  try {
    await mountDevice(fd, target, options);
    return { fd, mount: topMountAt(target) };
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}

async function connect(target: string, options: AttachOptions): Promise<Connected> {
  const { method = "auto" } = options;
  if (method === "fsmount" || options.idmap !== undefined) {
    return (await import("./fsmount.ts")).mountDetached(target, options);
  }
  if (method !== "fusermount") {
    try {
      return await mountBySyscall(target, options);
    } catch (error) {
      // An error with a cause is the device's, which fusermount3 opens with no more rights than ours.
      const forbidden = error instanceof MountError && !error.cause && ["EPERM", "EACCES"].includes(error.code);
      if (method === "syscall" || !forbidden) throw error;
    }
  }
  return (await import("./helper-mount.ts")).mountWithHelper(target, options);
}

/** Mountpoints that this thread has found free and is about to mount on. */
const claimed = new Set<string>();

async function whileClaimed<Result>(target: string, mountThere: () => Promise<Result>): Promise<Result> {
  if (claimed.has(target) || isFuse(topMountAt(target) ?? { fstype: "" })) {
    throw new MountError(
      "EBUSY",
      `The mountpoint ${target} is busy: another mount took it first. Choose another directory.`,
    );
  }
  claimed.add(target);
  return mountThere().finally(() => claimed.delete(target));
}

/**
 * Mounts a new FUSE connection, or takes over a given one. Programs that use the mount wait until its INIT request is
 * answered. Call `complete` on the result after that answer.
 * @throws MountError
 */
export async function attach(mountpoint: string, options: AttachOptions): Promise<Attachment> {
  requireLinux();
  const given = givenDescriptor(mountpoint, options);
  if (given !== undefined) {
    const connected = await (await import("./adopt.ts")).adopt(given, mountpoint, options);
    return new Attachment(connected, connected.mount?.target ?? mountpoint, options);
  }
  const target = await clearMountpoint(mountpoint, options);
  const connected = await whileClaimed(target, () => connect(target, options));
  const { fd, detached } = connected;
  if (!detached) return new Attachment(connected, target, options);
  return new Attachment(
    { fd, detached: { ...detached, place: () => whileClaimed(target, detached.place) } },
    target,
    options,
  );
}
