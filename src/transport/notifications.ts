import { closeSync, openSync, write } from "node:fs";
import { Errno } from "../../protocol/errno.ts";
import type { NotificationSink } from "../dispatch/notifications/index.ts";
import { errnoOf } from "../filesystem/errors.ts";
import { duplicate, replaceDescriptor } from "../sys/descriptors.ts";

const inFlight = new Set<number>();

/**
 * Lets go of the device on a thread that is ending, whose writes will never call back. The numbers stay taken, since a
 * write may not have started yet.
 */
export function abandonNotifications(): void {
  const nothing = openSync("/dev/null", "w");
  for (const fd of inFlight) replaceDescriptor(fd, nothing);
  closeSync(nothing);
}

/** Writes notifications on libuv's pool. Each has a descriptor of its own, as the mount's may be closed meanwhile. */
export function notificationsTo(device: number): NotificationSink {
  return (message) =>
    new Promise((resolve) => {
      const fd = duplicate(device);
      inFlight.add(fd);
      write(fd, message, (error) => {
        inFlight.delete(fd);
        closeSync(fd);
        resolve(error ? (errnoOf(error) ?? Errno.EIO) : 0);
      });
    });
}
