// Mounts through the new mount API, in which the kernel explains its refusals and a mount can be prepared unseen.
import { closeSync, readSync } from "node:fs";
import { Errno } from "../../protocol/errno.ts";
import type { AttachOptions } from "../options/index.ts";
import { createFilesystem, fsconfig, fsmount, fsopen, MOUNT_ATTRIBUTES, placeMount } from "../sys/mounts/detached.ts";
import type { Connected } from "./attachment.ts";
import { openDevice } from "./device.ts";
import { mountRefusal } from "./errors.ts";
import { connectionOptions, DEFAULT_NAME, flagNames, mountFlags } from "./flags.ts";
import { applyIdmap } from "./idmap.ts";

const FILESYSTEM_FLAGS = ["ro", "sync", "dirsync", "lazytime"];

/** Each read gives one message, after a letter for its severity. */
function kernelMessages(context: number): string {
  const messages: string[] = [];
  const buffer = Buffer.alloc(4096);
  try {
    for (;;) messages.push(buffer.toString("utf8", 2, readSync(context, buffer)).trim());
  } catch {
    return messages.join("; ");
  }
}

async function createMount(fd: number, target: string, options: AttachOptions): Promise<number> {
  const context = await fsopen("fuse");
  if (context < 0) throw mountRefusal(target, -context);
  const checked = (result: number) => {
    if (result < 0) throw mountRefusal(target, -result, kernelMessages(context));
    return result;
  };
  try {
    const flags = flagNames(mountFlags(options));
    checked(await fsconfig(context, "source", options.fsname ?? DEFAULT_NAME));
    checked(await fsconfig(context, "subtype", options.subtype ?? DEFAULT_NAME));
    for (const option of [
      ...connectionOptions(fd, options),
      ...flags.filter((name) => FILESYSTEM_FLAGS.includes(name)),
    ]) {
      const [key = "", value] = option.split("=");
      checked(await fsconfig(context, key, value));
    }
    checked(await createFilesystem(context));
    const attributes = flags.reduce((all, name) => all | (MOUNT_ATTRIBUTES[name] ?? 0), 0);
    return checked(await fsmount(context, attributes));
  } finally {
    closeSync(context);
  }
}

export async function mountDetached(target: string, options: AttachOptions): Promise<Connected> {
  const fd = openDevice();
  const mount = await createMount(fd, target, options).catch((error: unknown) => {
    closeSync(fd);
    throw error;
  });
  let wanted = true;
  let placing = false;
  // While it is open, the mount is busy. A call on another thread must not find its number reused.
  const closeIfDone = () => !wanted && !placing && closeSync(mount);

  async function place(): Promise<void> {
    if (!wanted) throw mountRefusal(target, Errno.ENOTCONN);
    placing = true;
    try {
      if (options.idmap !== undefined) await applyIdmap(mount, options.idmap);
      const result = wanted ? await placeMount(mount, target) : -Errno.ENOTCONN;
      if (result < 0) throw mountRefusal(target, -result);
    } finally {
      placing = false;
      closeIfDone();
    }
  }

  function release(): void {
    if (!wanted) return;
    wanted = false;
    closeIfDone();
  }

  return { fd, detached: { place, release } };
}
