import { openSync } from "node:fs";
import { OpenFlag } from "../../protocol/call-flags.ts";
import type { KernelOptions } from "../options/index.ts";
import { mount } from "../sys/mounts/mount.ts";
import { codeOf, MountError, mountRefusal } from "./errors.ts";
import { connectionOptions, DEFAULT_NAME, mountFlags } from "./flags.ts";

const LOAD_DRIVER = "Load the driver with `modprobe fuse`. A container needs `--device /dev/fuse`.";

/** Opens /dev/fuse, non-blocking and closed on exec. */
export function openDevice(): number {
  try {
    return openSync("/dev/fuse", OpenFlag.O_RDWR | OpenFlag.O_NONBLOCK | OpenFlag.O_CLOEXEC);
  } catch (error) {
    const code = codeOf(error);
    const advice: Partial<Record<string, string>> = {
      ENOENT: `it does not exist. ${LOAD_DRIVER}`,
      ENODEV: `the kernel has no FUSE driver. ${LOAD_DRIVER}`,
      ENXIO: `the kernel has no FUSE driver. ${LOAD_DRIVER}`,
      EACCES: "this user may not use it. Run as root, or have root run `chmod 666 /dev/fuse`, its usual mode.",
      EPERM: "this container may not use it. Start the container with `--device /dev/fuse`.",
    };
    throw new MountError(code, `Cannot open /dev/fuse: ${advice[code] ?? `${code}.`}`, { cause: error });
  }
}

/** Mounts an open /dev/fuse with mount(2). @throws MountError */
export async function mountDevice(fd: number, target: string, options: KernelOptions): Promise<void> {
  const { fsname = DEFAULT_NAME, subtype = DEFAULT_NAME } = options;
  const data = connectionOptions(fd, options).join(",");
  const failure = await mount(fsname, target, `fuse.${subtype}`, mountFlags(options), data);
  if (failure !== 0) throw mountRefusal(target, failure);
}
