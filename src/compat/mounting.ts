// Mounts with fuse-native's options, and fails with its messages.
import { MAX_WRITE } from "../dispatch/settings.ts";
import { codeOf } from "../mount/errors.ts";
import { topMountAt } from "../mount/mountinfo.ts";
import { inspectMountpoint } from "../mount/mountpoint.ts";
import { mount } from "../server/mount.ts";
import type { Mounted } from "../server/mounted.ts";
import type { MountOptions } from "../server/options.ts";
import { filesystemFor } from "./filesystem.ts";
import type { Program } from "./program.ts";
import type { Options } from "./types.ts";

const LEAST_READ = 4096;
const IN_USE = "Mountpoint in use";
const MESSAGES: Partial<Record<string, string>> = {
  ENOENT: "Mountpoint does not exist",
  ENOTDIR: "Mountpoint is not a directory",
  EBUSY: IN_USE,
};

const seconds = (value: unknown) => (value || value === 0 ? Number(value) : undefined);
const text = (value: unknown) => (value ? String(value) : undefined);

function mountOptions(options: Options): MountOptions {
  for (const name of ["blkdev", "modules"]) {
    if (options[name]) throw new TypeError(`The option ${name} is not supported.`);
  }
  return {
    clearDead: Boolean(options.force),
    debug: Boolean(options.debug || process.env.DEBUG?.includes("*")),
    allowOther: Boolean(options.allowOther || options.allowRoot),
    defaultPermissions: Boolean(options.defaultPermissions),
    maxRead: options.maxRead ? Math.min(Math.max(options.maxRead, LEAST_READ), MAX_WRITE) : undefined,
    fsname: text(options.fsname),
    subtype: text(options.subtype),
    entryTimeout: seconds(options.entryTimeout),
    attrTimeout: seconds(options.attrTimeout),
    // Nothing in this API can read them.
    stats: false,
    autoUnmount: Boolean(options.autoUnmount),
    fd: options.fd ? Number(options.fd) : undefined,
  };
}

function mountpointFailure(cause: unknown): unknown {
  const message = MESSAGES[codeOf(cause)];
  return message ? new Error(message, { cause }) : cause;
}

/** Resolves once the mount answers. `onSlowInit` is called earlier if that has to wait for the program's `init`. */
export async function mountProgram(
  program: Program,
  mountpoint: string,
  options: Options,
  onSlowInit: () => void,
): Promise<Mounted> {
  const { target, dead } = await inspectMountpoint(mountpoint, Boolean(options.mkdir)).catch((cause: unknown) => {
    throw mountpointFailure(cause);
  });
  if (!dead && topMountAt(target)) throw new Error(IN_USE);
  try {
    return await mount(filesystemFor(program, options, onSlowInit), mountpoint, mountOptions(options));
  } catch (cause) {
    if (dead && !options.force) throw cause;
    if (codeOf(cause) === "EBUSY") throw mountpointFailure(cause);
    // Programs print only the message, and rely on libfuse to have said why.
    program.report(cause instanceof Error ? cause.message : cause, "mounting");
    throw Object.assign(new Error("fuse failed", { cause }), { code: "fuse failed" });
  }
}
