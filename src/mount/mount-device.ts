import type { KernelOptions } from "../options/index.ts";
import { mount } from "../sys/mount.ts";
import { mountRefusal } from "./errors.ts";
import { connectionOptions, DEFAULT_NAME, mountFlags } from "./flags.ts";

/** Mounts an open /dev/fuse with mount(2). @throws MountError */
export async function mountDevice(fd: number, target: string, options: KernelOptions): Promise<void> {
  const { fsname = DEFAULT_NAME, subtype = DEFAULT_NAME } = options;
  const data = connectionOptions(fd, options).join(",");
  const failure = await mount(fsname, target, `fuse.${subtype}`, mountFlags(options), data);
  if (failure !== 0) throw mountRefusal(target, failure);
}
