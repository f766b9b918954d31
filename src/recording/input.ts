import { closeSync, openSync, readSync, statSync } from "node:fs";
import { getSystemErrorMap } from "node:util";
import { printable } from "../../protocol/names.ts";
import { TraceError } from "./record.ts";

const STDIN = 0;

/** What the system says of a failed call, without Node's own decoration. */
export function causeOf(error: unknown): string {
  const { errno = 0, message } = error as NodeJS.ErrnoException;
  const [code, text] = getSystemErrorMap().get(errno) ?? [];
  return code ? `${text} (${code})` : message;
}

export function isSameFile(one: string, other: string): boolean {
  try {
    const [a, b] = [statSync(one, { bigint: true }), statSync(other, { bigint: true })];
    return a.dev === b.dev && a.ino === b.ino;
  } catch {
    return false;
  }
}

/** A file or pipe that is read once, from start to end. */
export class Input {
  readonly #file: string;
  #fd: number | undefined;

  constructor(file: string) {
    this.#file = file;
    try {
      this.#fd = openSync(file, "r");
    } catch (error) {
      // A socket, which is what Node gives its children, cannot be opened again.
      if (file === "/dev/stdin") this.#fd = STDIN;
      else this.fail(causeOf(error));
    }
  }

  /** Fills `bytes` from `start` to at least `least`, unless the file ends first. Returns how far it is filled. */
  fill(bytes: Uint8Array, start: number, least: number): number {
    let filled = start;
    try {
      while (filled < least && this.#fd !== undefined) {
        const count = readSync(this.#fd, bytes, filled, bytes.length - filled, null);
        if (count === 0) break;
        filled += count;
      }
    } catch (error) {
      this.fail(causeOf(error));
    }
    return filled;
  }

  /** Closes the file, and throws a TraceError that names it. */
  fail(problem: string): never {
    this.close();
    throw new TraceError(printable(`Cannot read ${this.#file}: ${problem}.`));
  }

  close(): void {
    if (this.#fd !== undefined && this.#fd !== STDIN) closeSync(this.#fd);
    this.#fd = undefined;
  }
}
