import { OpenFlag } from "../../../protocol/call-flags.ts";
import { AT_FDCWD, openat } from "../at.ts";
import { check, poll } from "../descriptors.ts";
import { close } from "../files.ts";
import { cString } from "../strings.ts";

const POLLIN = 0x1;
const POLLPRI = 0x2;

/** Tells of changes to this process's mount table, at the cost of one system call. */
export class MountChanges {
  readonly #fd = check(openat(AT_FDCWD, cString("/proc/self/mountinfo"), OpenFlag.O_RDONLY), "open");
  /** Two of struct pollfd, each a descriptor and then the events asked for and found. */
  readonly #polled: Int32Array;
  readonly #bytes: Uint8Array;

  /** The same call can find out whether `other` has something to read. */
  constructor(other = -1) {
    this.#polled = Int32Array.of(this.#fd, POLLPRI, other, POLLIN);
    this.#bytes = new Uint8Array(this.#polled.buffer);
  }

  /** Whether anything was mounted, moved or unmounted since the last call. */
  take(): boolean {
    return poll(this.#bytes, 2, 0) < 0 || this.#polled[1] !== POLLPRI;
  }

  /** What the last `take` found of the other descriptor. */
  get isReadable(): boolean {
    return this.#polled[3] !== POLLIN;
  }

  close(): void {
    close(this.#fd);
  }
}
