import { writeFileSync } from "node:fs";
import { pageSize } from "../sys/memory.ts";
import type { Attachment } from "./attachment.ts";
import { connectionDevice } from "./mountinfo.ts";

/** What every new FUSE mount starts with. */
const KERNEL_DEFAULT = 128 * 1024;

/**
 * Raises a mount's read-ahead above the kernel's default, which INIT can only lower. Call it once INIT is answered,
 * since that answer would undo it. Returns the reason if it cannot be done.
 */
export function raiseReadAhead(attachment: Attachment, bytes: number): string | undefined {
  const wanted = bytes - (bytes % pageSize());
  // The numbers of a connection that has ended may be another mount's by now.
  if (wanted <= KERNEL_DEFAULT || !attachment.connected) return undefined;
  const stays = `read-ahead stays at ${KERNEL_DEFAULT / 1024} KiB`;
  const device = attachment.made?.device ?? connectionDevice(attachment.fd);
  if (device === undefined) return `${stays}: before Linux 6.16, raising it needs the mount's directory`;
  const file = `/sys/class/bdi/${device}/read_ahead_kb`;
  try {
    writeFileSync(file, String(wanted / 1024), { flag: "r+" });
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    return `${stays}: only root with a writable /sys can raise it (${code}). To do so: echo ${wanted / 1024} | sudo tee ${file}`;
  }
}
