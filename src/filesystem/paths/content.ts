// Reads that the layer makes by itself, of files that it has seen change behind the mount.
import { performance } from "node:perf_hooks";
import { isBytes } from "../../../protocol/bytes.ts";
import { type Awaitable, andThen } from "../awaitable.ts";
import type { PathLayer } from "./layer.ts";
import type { PathNode } from "./node.ts";
import type { PathRequestOf } from "./path-filesystem.ts";

const MAX_COPY_BYTES = 1024 * 1024;
const COPY_MILLISECONDS = 1000;

type File = Pick<PathRequestOf<"read">, "path" | "handle" | "caller">;

function read({ paths }: PathLayer, file: File, offset: number, size: number): Awaitable<Buffer> {
  const result = paths.read({ ...file, offset, size, allocate: () => Buffer.allocUnsafe(size) });
  return andThen(result, (bytes) => Buffer.concat(isBytes(bytes) ? [bytes] : bytes).subarray(0, size));
}

/** Where an open file ends. It takes one read if `guess` is right, and a binary search otherwise. */
export function lengthOf(layer: PathLayer, file: File, guess: number): Awaitable<number> {
  const search = (least: number, most: number, length: number): Awaitable<number> => {
    if (least >= most || !Number.isSafeInteger(length)) return least >= most ? least : guess;
    const offset = Math.max(length - 1, 0);
    return andThen(read(layer, file, offset, 2), ({ length: count }) => {
      if (count === 1) return offset + 1;
      const [low, high] = count === 0 ? [least, offset] : [offset + 2, most];
      return search(low, high, high === Infinity ? 2 * low : Math.ceil((low + high) / 2));
    });
  };
  return search(0, Infinity, guess);
}

/** All of a small file, from a single read, which no replacement can come in the middle of. */
export function copyOf(layer: PathLayer, file: File, size: number): Awaitable<Buffer | undefined> {
  if (size >= MAX_COPY_BYTES) return undefined;
  return andThen(read(layer, file, 0, MAX_COPY_BYTES), (bytes) => (bytes.length < MAX_COPY_BYTES ? bytes : undefined));
}

export function keepCopy(node: PathNode, bytes: Buffer): void {
  node.copy = { bytes, until: performance.now() + COPY_MILLISECONDS };
}

/** A copy serves only briefly, since a program that keeps a file open must get to see changes. */
export function validCopy(node: PathNode): Buffer | undefined {
  if (node.copy && node.copy.until < performance.now()) node.copy = undefined;
  return node.copy?.bytes;
}
