import { readFileSync } from "node:fs";
import { Struct } from "typed-struct";
import { OpenFlag } from "../../protocol/call-flags.ts";
import { decodeName } from "../../protocol/names.ts";
import { offsetsOf } from "../../protocol/offsets.ts";
import { pathOfDescriptor } from "./at.ts";
import { close } from "./files.ts";
import { bind } from "./native.ts";

export const Change = {
  MODIFY: 0x2,
  ATTRIB: 0x4,
  CLOSE_WRITE: 0x8,
  MOVED_FROM: 0x40,
  MOVED_TO: 0x80,
  CREATE: 0x100,
  DELETE: 0x200,
  OVERFLOW: 0x4000,
  /** The watch is gone. */
  IGNORED: 0x8000,
  IS_DIRECTORY: 0x40000000,
} as const;

const ONLY_DIRECTORIES = 0x1000000;
/** Files that have lost their name in the directory send nothing. */
const NOT_UNLINKED = 0x4000000;

const Event = new Struct("inotify_event")
  .Int32LE("watch")
  .UInt32LE("mask")
  .UInt32LE("cookie")
  .UInt32LE("length")
  .compile();
const EVENT = offsetsOf(Event);

const init = bind<[flags: number]>("int inotify_init1(int)");
const addWatch = bind<[fd: number, path: Uint8Array, mask: number]>("int inotify_add_watch(int, void *, unsigned int)");
const removeWatch = bind<[fd: number, watch: number]>("int inotify_rm_watch(int, int)");
const read = bind<[fd: number, into: Uint8Array, size: number]>("long read(int, void *, size_t)");

function limitIn(file: string): number {
  try {
    return Number(readFileSync(file, "latin1"));
  } catch {
    return Infinity;
  }
}

/** How many watches this user may have. A user namespace has a limit of its own beside the machine's. */
export function watchesAllowed(): number {
  return Math.min(...["/proc/sys/fs/inotify/max_user_watches", "/proc/sys/user/max_inotify_watches"].map(limitIn));
}

/** `name` is "" for the watched directory itself. */
export type OnChange = (watch: number, mask: number, name: string) => void;

/** Watches directories. A watch is a positive number, the same for every call on one directory. */
export class Inotify {
  readonly fd: number;
  readonly buffer = Buffer.allocUnsafeSlow(65_536);

  /** Undefined if the user has no instance left. */
  static open(): Inotify | undefined {
    const fd = init(OpenFlag.O_NONBLOCK | OpenFlag.O_CLOEXEC);
    return fd < 0 ? undefined : new Inotify(fd);
  }

  private constructor(fd: number) {
    this.fd = fd;
  }

  /** Returns the watch, or a negative errno. It needs the right to read the directory. */
  add(directory: number, changes: number): number {
    return addWatch(this.fd, pathOfDescriptor(directory), changes | ONLY_DIRECTORIES | NOT_UNLINKED);
  }

  remove(watch: number): void {
    removeWatch(this.fd, watch);
  }

  /** Reports the events that are queued now. Those with none of the bits in `wanted` are passed over. */
  drain(onChange: OnChange, wanted = -1): void {
    const { buffer } = this;
    let length: number;
    do {
      length = read(this.fd, buffer, buffer.length);
      this.report(length, onChange, wanted);
    } while (length > buffer.length / 2);
  }

  /** Reports the events that a read has left in `buffer`. */
  report(length: number, onChange: OnChange, wanted = -1): void {
    const { buffer } = this;
    for (let at = 0; at < length; ) {
      const mask = buffer.readUInt32LE(at + EVENT.mask);
      const watch = buffer.readInt32LE(at + EVENT.watch);
      const nameAt = at + Event.baseSize;
      at = nameAt + buffer.readUInt32LE(at + EVENT.length);
      if (mask & wanted)
        onChange(watch, mask, at === nameAt ? "" : decodeName(buffer, nameAt, buffer.indexOf(0, nameAt)));
    }
  }

  close(): void {
    close(this.fd);
  }
}
