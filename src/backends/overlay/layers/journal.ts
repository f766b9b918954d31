import { ftruncateSync, readFileSync, writeSync } from "node:fs";
import { errno } from "../../../filesystem/errors.ts";
import { check } from "../../../sys/descriptors.ts";
import { fdatasync } from "../../../sys/files.ts";

/** What to put right in the upper directory at `path`: its mode and times in nanoseconds, or a name too many. */
export type Undo =
  | { readonly path: string; readonly mode: number; readonly atime: string; readonly mtime: string }
  | { readonly path: string; readonly remove: string };

function isUndo(value: unknown): value is Undo {
  const { path, remove, mode, atime, mtime } = Object(value) as Record<string, unknown>;
  const areTimes = [atime, mtime].every((time) => typeof time === "string" && /^-?\d+$/.test(time));
  return (
    typeof path === "string" && (remove === undefined ? Number.isInteger(mode) && areTimes : typeof remove === "string")
  );
}

function parse(line: string): unknown {
  try {
    return JSON.parse(line);
  } catch {
    // Cut short, so the step that it was to cover never began.
    return undefined;
  }
}

/** A file that says, a line of JSON at a time, what the next start must undo if this process dies now. */
export class Journal {
  readonly fd: number;
  /** What an earlier process left, the latest first. */
  readonly leftover: readonly Undo[];
  #length: number;

  constructor(fd: number) {
    const bytes = readFileSync(fd);
    this.fd = fd;
    this.leftover = bytes.toString().split("\n").map(parse).filter(isUndo).reverse();
    this.#length = bytes.length;
  }

  during<Result>(undos: readonly Undo[], step: () => Result): Result {
    const start = this.#length;
    const lines = Buffer.from(undos.map((undo) => `${JSON.stringify(undo)}\n`).join(""));
    try {
      this.#length += lines.length;
      if (writeSync(this.fd, lines, 0, lines.length, start) < lines.length) throw errno("ENOSPC");
      return step();
    } finally {
      this.#cut(start);
    }
  }

  clear(): void {
    this.#cut(0);
  }

  sync(): void {
    check(fdatasync.here(this.fd), "fdatasync");
  }

  /** One byte stays, and with it a block, so that a full disk does not stop files from being removed. */
  #cut(length: number): void {
    if (length === 0) writeSync(this.fd, "\n", 0);
    this.#length = Math.max(length, 1);
    ftruncateSync(this.fd, this.#length);
  }
}
