// Mounts with fuse-native's options, and fails with its messages.
import { isError } from "../filesystem/errors.ts";
import { codeOf } from "../mount/errors.ts";
import { topMountAt } from "../mount/mountinfo.ts";
import { inspectMountpoint } from "../mount/mountpoint.ts";
import { MAX_WRITE, type MountOptions } from "../options/index.ts";
import { type Mounted, mount } from "../server/index.ts";
import { filesystemFor } from "./filesystem.ts";
import { readOptionText } from "./option-text.ts";
import type { Program } from "./program.ts";
import type { Options } from "./types.ts";

const LEAST_BYTES = 4096;
const IN_USE = "Mountpoint in use";
const MESSAGES: Partial<Record<string, string>> = {
  ENOENT: "Mountpoint does not exist",
  ENOTDIR: "Mountpoint is not a directory",
  EBUSY: IN_USE,
};

const seconds = (value: unknown) => (value || value === 0 ? Number(value) : undefined);
const bytes = (value: unknown) => (value ? Math.min(Math.max(Number(value), LEAST_BYTES), MAX_WRITE) : undefined);
const text = (value: unknown) => (value ? String(value) : undefined);

function mountOptions(options: Options, common: MountOptions): MountOptions {
  for (const name of ["blkdev", "modules"]) {
    if (options[name]) throw new TypeError(`The option ${name} is not supported.`);
  }
  return {
    debug: Boolean(options.debug),
    allowOther: Boolean(options.allowOther || options.allowRoot),
    defaultPermissions: Boolean(options.defaultPermissions),
    maxRead: bytes(options.maxRead),
    maxWrite: bytes(options.maxWrite),
    // Read-ahead then waits for one read before it sends the next.
    maxBackground: options.syncRead ? 1 : undefined,
    fsname: text(options.fsname),
    subtype: text(options.subtype),
    entryTimeout: seconds(options.entryTimeout),
    attrTimeout: seconds(options.attrTimeout),
    // Nothing in this API can read them.
    stats: false,
    autoUnmount: Boolean(options.autoUnmount),
    fd: options.fd ? Number(options.fd) : undefined,
    ...common,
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
  { mkdir, force }: Options,
  optionText: string,
  onSlowInit: () => void,
): Promise<Mounted> {
  const { target, dead } = await inspectMountpoint(mountpoint, Boolean(mkdir)).catch((cause: unknown) => {
    throw mountpointFailure(cause);
  });
  if (!dead && topMountAt(target)) throw new Error(IN_USE);
  try {
    const { options, common } = readOptionText(optionText);
    const filesystem = filesystemFor(program, options, onSlowInit);
    return await mount(filesystem, mountpoint, { ...mountOptions(options, common), clearDead: Boolean(force) });
  } catch (cause) {
    if (dead && !force) throw cause;
    if (codeOf(cause) === "EBUSY") throw mountpointFailure(cause);
    // Programs print only the message, and rely on libfuse to have said why.
    program.report(isError(cause) ? cause.message : cause, "mounting");
    throw Object.assign(new Error("fuse failed", { cause }), { code: "fuse failed" });
  }
}
