import { OpenFlag } from "../../protocol/open-flags.ts";
import { AT_FDCWD, openat } from "./at.ts";
import { check } from "./descriptors.ts";
import { close } from "./files.ts";
import { bind } from "./native.ts";
import { cString } from "./strings.ts";

const POLLPRI = 0x2;
const poll = bind<[fds: Uint8Array, count: number, timeout: number]>("int poll(void *, unsigned long, int)");

/** Tells of changes to this process's mount table, at the cost of one system call. */
export class MountChanges {
  readonly #fd = check(openat(AT_FDCWD, cString("/proc/self/mountinfo"), OpenFlag.O_RDONLY), "open");
  readonly #pollfd = new Uint8Array(Int32Array.of(this.#fd, POLLPRI).buffer);

  /** Whether anything was mounted, moved or unmounted since the last call. */
  take(): boolean {
    return poll(this.#pollfd, 1, 0) !== 0;
  }

  close(): void {
    close(this.#fd);
  }
}
