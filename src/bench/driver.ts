// The two ways to reach a filesystem, system calls and the loopback, as the workloads see them.
import type { Awaitable } from "../filesystem/awaitable.ts";

/** One operation. It returns a promise only if it has to wait, and throws if it fails. */
export type Step<Result = unknown> = () => Awaitable<Result>;

/** An open file that moves one block at a time through `buffer`. */
export interface BlockFile {
  readonly buffer: Buffer;
  /** False if the page cache may answer. */
  readonly direct: boolean;
  /** Reads or writes, as the file was opened. Returns the number of bytes. */
  transfer(offset: number): Awaitable<number>;
  close(): Awaitable<unknown>;
}

/** Makes the steps, doing beforehand whatever need not be timed. Paths are from the target's root. */
export interface Driver {
  /** The step returns the size. */
  getattr(path: string): Awaitable<Step<number>>;
  /** The step looks up `name` with a new number at its end, and returns whether it was found. */
  lookup(directory: string, name: string): Awaitable<Step<boolean>>;
  open(path: string): Awaitable<Step>;
  create(path: string): Awaitable<Step>;
  /** The step returns the number of names, without the dots. */
  list(path: string): Awaitable<Step<number>>;
  file(path: string, blockSize: number, writing: boolean): Awaitable<BlockFile>;
  /** The steps made so far will not be used again. */
  release?(): void;
}

/** The untimed calls that make and remove the benchmark's files. */
export interface Files {
  mkdir(path: string): Promise<unknown>;
  rmdir(path: string): Promise<unknown>;
  /** Makes an empty file, and fails if the name exists. */
  touch(path: string): Promise<unknown>;
  unlink(path: string): Promise<unknown>;
  names(path: string): Promise<string[]>;
  /** Follows no symlink. */
  stat(path: string): Promise<{ mode: number; size: number }>;
}

const ZERO = 0x30;
const NINE = 0x39;
const DOT = 0x2e;

/** Adds one to the decimal number that ends just before `end`, without making a string. */
export function countUp(bytes: Uint8Array, end: number): void {
  let at = end - 1;
  while (bytes[at] === NINE) bytes[at--] = ZERO;
  bytes[at] = (bytes[at] ?? 0) + 1;
}

export function isDots(bytes: Uint8Array, at: number, length: number): boolean {
  return length <= 2 && bytes[at] === DOT && bytes[at + length - 1] === DOT;
}
