import { fstatSync } from "node:fs";
import type { AttachOptions } from "../options/index.ts";
import { pollsAsError, prepareForServing } from "../sys/descriptors.ts";
import type { Connected } from "./attachment.ts";
import { MountError } from "./errors.ts";
import { connectionDevice, isFuse, type MountinfoLine, topMountAt } from "./mountinfo.ts";
import { canonicalMountpoint } from "./mountpoint.ts";

/** Major 10, minor 229. */
const FUSE_DEVICE = (10 << 8) | 229;

/** @throws MountError unless the descriptor is a mounted /dev/fuse. */
export function checkDescriptor(fd: number): void {
  const refusal = (code: "EBADF" | "EINVAL", cause: string) =>
    new MountError(code, `Cannot serve descriptor ${fd}: ${cause}. Pass on a /dev/fuse descriptor that is mounted.`);
  let stats: ReturnType<typeof fstatSync>;
  try {
    stats = fstatSync(fd);
  } catch {
    throw refusal("EBADF", "it is not open");
  }
  if (!stats.isCharacterDevice() || stats.rdev !== FUSE_DEVICE) throw refusal("EINVAL", "it is not /dev/fuse");
  if (pollsAsError(fd)) throw refusal("EINVAL", "it is not mounted");
}

/** The FUSE mount at the path, unless the kernel tells us that it is another connection's. */
async function mountOf(fd: number, mountpoint: string): Promise<MountinfoLine | undefined> {
  const mount = await canonicalMountpoint(mountpoint).then(topMountAt, () => undefined);
  if (!mount || !isFuse(mount)) return undefined;
  return mount.device === (connectionDevice(fd) ?? mount.device) ? mount : undefined;
}

/** Takes over a descriptor that somebody else has mounted, perhaps in another namespace. */
export async function adopt(fd: number, mountpoint: string, options: AttachOptions): Promise<Connected> {
  checkDescriptor(fd);
  const mount = await mountOf(fd, mountpoint);
  if (!mount && (options.autoUnmount || options.propagation)) {
    throw new MountError(
      "EINVAL",
      `Descriptor ${fd} is not mounted on ${mountpoint}. For auto_unmount or a propagation type, give its directory and the option fd.`,
    );
  }
  if (options.readOnly && mount?.options.startsWith("rw")) {
    throw new MountError("EINVAL", `${mountpoint} is already mounted writable. Have whoever mounts it pass ro.`);
  }
  const missing = (["suid", "dev", "exec"] as const).find(
    (name) => options[name] === false && mount?.options.split(",").includes(`no${name}`) === false,
  );
  if (missing) {
    throw new MountError(
      "EINVAL",
      `${mountpoint} is already mounted with ${missing}. Have whoever mounts it pass no${missing}.`,
    );
  }
  prepareForServing(fd);
  return { fd, mount };
}
