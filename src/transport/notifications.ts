import { closeSync, write } from "node:fs";
import { Errno } from "../../protocol/errno.ts";
import type { NotificationSink } from "../dispatch/notifier.ts";
import { errnoOf } from "../filesystem/errors.ts";
import { duplicate } from "../sys/descriptors.ts";

/** Writes notifications on libuv's pool. Each has a descriptor of its own, as the mount's may be closed meanwhile. */
export function notificationsTo(device: number): NotificationSink {
  return (message) =>
    new Promise((resolve) => {
      const fd = duplicate(device);
      write(fd, message, (error) => {
        closeSync(fd);
        resolve(error ? (errnoOf(error) ?? Errno.EIO) : 0);
      });
    });
}
