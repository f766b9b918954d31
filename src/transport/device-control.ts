// The ioctls of /dev/fuse.
import { closeSync } from "node:fs";
import { DeviceIoctl } from "../../protocol/constants.ts";
import { Errno } from "../../protocol/errno.ts";
import { BackingMap } from "../../protocol/layouts/device.ts";
import type { BackingFiles } from "../dispatch/open-files/index.ts";
import { check, ioctl } from "../sys/descriptors.ts";

const map = Buffer.alloc(BackingMap.baseSize);
const integer = Buffer.alloc(4);

function withInteger(device: number, request: number, value: number): number {
  integer.writeInt32LE(value);
  return ioctl(device, request, integer);
}

export function backingFilesOf(device: number): BackingFiles {
  return {
    open(fd) {
      map.writeInt32LE(fd, BackingMap.getOffsetOf("fd"));
      return ioctl(device, DeviceIoctl.BACKING_OPEN, map);
    },
    close: (id) => void withInteger(device, DeviceIoctl.BACKING_CLOSE, id),
  };
}

/** The kernel checks the right before it looks at the file, so a descriptor that does not exist tells. */
export function mayRegister(files: BackingFiles): boolean {
  return files.open(-1) !== -Errno.EPERM;
}

/** Joins a newly opened /dev/fuse to the connection of another. It is closed if that fails. */
export function cloneDevice(fresh: number, original: number): number {
  const result = withInteger(fresh, DeviceIoctl.CLONE, original);
  if (result < 0) closeSync(fresh);
  check(result, "cloning /dev/fuse");
  return fresh;
}
