// Reaches a directory through blocking system calls.
import { posix } from "node:path";
import { OpenFlag } from "../../protocol/call-flags.ts";
import { Errno } from "../../protocol/errno.ts";
import { AT_FDCWD, NO_NAME, openat, unlinkat } from "../sys/at.ts";
import { check } from "../sys/descriptors.ts";
import { close, getdents, LINUX_DIRENT, pread, pwrite } from "../sys/files.ts";
import { alignedBytes } from "../sys/io.ts";
import { freshSize } from "../sys/stat.ts";
import { cString } from "../sys/strings.ts";
import { type BlockFile, countUp, type Driver, isDots } from "./driver.ts";
import { KIB } from "./workloads.ts";

const { O_RDONLY, O_WRONLY, O_CREAT, O_EXCL, O_DIRECT, O_DIRECTORY, O_NOFOLLOW, O_PATH } = OpenFlag;
/** As much as glibc's readdir asks for. */
const listed = Buffer.alloc(32 * KIB);

function countNames(fd: number): number {
  let names = 0;
  for (;;) {
    const end = check(getdents(fd, listed, listed.length), "getdents");
    if (end === 0) return names;
    for (let at = 0; at < end; at += listed.readUInt16LE(at + LINUX_DIRENT.length)) {
      const name = at + LINUX_DIRENT.name;
      if (!isDots(listed, name, listed[name + 1] === 0 ? 1 : listed[name + 2] === 0 ? 2 : 3)) names++;
    }
  }
}

/** Each step starts from an open directory, so that it does not pay for walking a path. */
export class SystemDriver implements Driver {
  readonly #root: string;
  readonly #held: number[] = [];

  constructor(root: string) {
    this.#root = root;
  }

  getattr(path: string) {
    const fd = this.#hold(path);
    return () => check(freshSize(fd, NO_NAME), "statx");
  }

  lookup(path: string, firstName: string) {
    const directory = this.#hold(path);
    const name = cString(firstName);
    return () => {
      countUp(name, name.length - 1);
      const size = freshSize(directory, name);
      return size !== -Errno.ENOENT && check(size, "statx") >= 0;
    };
  }

  open(path: string) {
    const [directory, name] = this.#place(path);
    return () => check(close(check(openat(directory, name, O_RDONLY | O_NOFOLLOW), "open")), "close");
  }

  create(path: string) {
    const [directory, name] = this.#place(path);
    return () => {
      check(close(check(openat(directory, name, O_WRONLY | O_CREAT | O_EXCL, 0o600), "create")), "close");
      check(unlinkat(directory, name, 0), "unlink");
    };
  }

  list(path: string) {
    const directory = this.#hold(path);
    const itself = cString(".");
    return () => {
      const fd = check(openat(directory, itself, O_RDONLY | O_DIRECTORY), "opendir");
      try {
        return countNames(fd);
      } finally {
        close(fd);
      }
    };
  }

  file(path: string, blockSize: number, writing: boolean): BlockFile {
    const [directory, name] = this.#place(path);
    const flags = (writing ? O_WRONLY : O_RDONLY) | O_NOFOLLOW;
    const attempt = openat(directory, name, flags | O_DIRECT);
    const direct = attempt !== -Errno.EINVAL;
    const fd = check(direct ? attempt : openat(directory, name, flags), "open");
    // O_DIRECT wants memory that starts on a page.
    const buffer = alignedBytes(blockSize).fill(0);
    const [call, callName] = writing ? [pwrite, "write"] : [pread, "read"];
    return {
      buffer,
      direct,
      transfer: (offset) => check(call(fd, buffer, blockSize, offset), callName),
      close: () => check(close(fd), "close"),
    };
  }

  release(): void {
    for (const fd of this.#held.splice(0)) close(fd);
  }

  #hold(path: string): number {
    const fd = check(openat(AT_FDCWD, cString(posix.join(this.#root, path)), O_PATH | O_NOFOLLOW), "open");
    this.#held.push(fd);
    return fd;
  }

  #place(path: string): [directory: number, name: Buffer] {
    return [this.#hold(posix.dirname(path)), cString(posix.basename(path))];
  }
}
