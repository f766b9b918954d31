// What authors write, checked and turned into nodes.

import { inspect } from "node:util";
import { isBytes } from "../../../protocol/bytes.ts";
import { nameLength, quote } from "../../../protocol/names.ts";
import { type Awaitable, andThen } from "../../filesystem/awaitable.ts";
import type { PathRequest } from "../../filesystem/paths/path-filesystem.ts";
import { callback, checkOptionsOf, isPath, permissions } from "../../options/index.ts";

const MAX_DEPTH = 256;
const MAX_ENTRIES = 1_000_000;
const MAX_NAME_BYTES = 255;
const MAX_TARGET_BYTES = 4095;

type Content = string | Uint8Array;
type Generate = (request: PathRequest) => Awaitable<Content>;
type Measure = (request: PathRequest) => Awaitable<number>;

const KIND = Symbol("kind");

/** What `tree.file`, `tree.symlink` and `tree.directory` return. */
export interface TreeNode<Kind = "file" | "symlink" | "directory"> {
  readonly [KIND]: Kind;
}

/** A directory: each key is a name. */
export interface Tree {
  readonly [name: string]: Content | Generate | TreeNode | Tree;
}

export interface TreeFileOptions {
  /** The content, or a function that makes it for each open. Default: empty. */
  readonly read?: Content | Generate | undefined;
  /** Takes the whole new content, to keep, when a writer closes or syncs the file. Default: the file is read-only. */
  readonly write?: ((content: Buffer, request: PathRequest) => unknown) | undefined;
  /** Permission bits. Default 0o444, 0o644 with `write`, and 0o200 with `write` alone. */
  readonly mode?: number | undefined;
  /**
   * The size that a `read` function's file shows while it is not open, or a function that gives it for each stat(2).
   * It need not be exact, as an open file shows its true size. Default 0, which tar and rsync take for an empty file.
   */
  readonly size?: number | Measure | undefined;
}

const isSize = (value: unknown) => Number.isSafeInteger(value) && Number(value) >= 0;

const FILE_RULES = {
  read: {
    expected: "a string, bytes or a function",
    accepts: (value: unknown) => typeof value === "string" || isBytes(value) || callback.accepts(value),
  },
  write: callback,
  mode: permissions(0o777),
  size: {
    expected: "a count of bytes or a function",
    accepts: (value: unknown) => isSize(value) || callback.accepts(value),
  },
};

export class FileNode {
  readonly [KIND] = "file";
  readonly content: Uint8Array | Generate;
  readonly write: TreeFileOptions["write"];
  readonly mode: number;
  readonly #size: number | Measure;

  constructor(options: TreeFileOptions) {
    if (!isPlainObject(options)) throw new TypeError("tree.file takes { read, write, mode, size }");
    checkOptionsOf("tree.file", options, FILE_RULES);
    const { read, write, size, mode = write ? (read === undefined ? 0o200 : 0o644) : 0o444 } = options;
    if (size !== undefined && typeof read !== "function")
      throw new TypeError("tree.file takes a size only beside a read function");
    this.content = typeof read === "function" ? read : bytesOf(read ?? "", "tree.file's read");
    this.write = write;
    this.mode = mode;
    this.#size = typeof this.content === "function" ? (size ?? 0) : this.content.length;
  }

  /** The size to show while no open has the content. */
  sizeFor({ path, caller }: PathRequest): Awaitable<number> {
    if (typeof this.#size === "number") return this.#size;
    return andThen(this.#size({ path, caller }), (size) => {
      if (isSize(size)) return size;
      throw new TypeError(`the size of ${quote(path)} must be a count of bytes, not ${inspect(size)}`);
    });
  }
}

export class SymlinkNode {
  readonly [KIND] = "symlink";
  readonly target: string;

  constructor(target: string) {
    if (!isPath(target) || nameLength(target) > MAX_TARGET_BYTES) {
      throw new TypeError(`tree.symlink takes a target of 1 to ${MAX_TARGET_BYTES} bytes, without NUL`);
    }
    this.target = target;
  }
}

export class GeneratedDirectory {
  readonly [KIND] = "directory";
  readonly list: (request: PathRequest) => Awaitable<Tree>;

  constructor(list: (request: PathRequest) => Awaitable<Tree>) {
    if (typeof list !== "function") throw new TypeError("tree.directory takes a function that returns the entries");
    this.list = list;
  }
}

export type Directory = Map<string, Node>;
export type Node = FileNode | SymlinkNode | GeneratedDirectory | Directory;

function isPlainObject(value: unknown): value is object {
  if (typeof value !== "object" || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

function kindOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  return `of type ${typeof value === "object" ? (value.constructor?.name ?? "Object") : typeof value}`;
}

export function bytesOf(content: unknown, what: string): Uint8Array {
  if (typeof content === "string") return Buffer.from(content);
  if (ArrayBuffer.isView(content)) return new Uint8Array(content.buffer, content.byteOffset, content.byteLength);
  throw new TypeError(`${what} must be a string or bytes, but is ${kindOf(content)}`);
}

function isName(name: string): boolean {
  try {
    return !/^\.{0,2}$|[/\0]/.test(name) && nameLength(name) <= MAX_NAME_BYTES;
  } catch {
    return false;
  }
}

/** @throws TypeError or RangeError, naming the path of a bad name or value. */
export function directoryOf(top: unknown, topPath: string): Directory {
  let count = 0;

  function nodeOf(value: unknown, path: string, depth: number): Node {
    if (value instanceof FileNode || value instanceof SymlinkNode || value instanceof GeneratedDirectory) return value;
    if (typeof value === "string" || typeof value === "function" || ArrayBuffer.isView(value)) {
      return new FileNode({ read: value as Content | Generate });
    }
    if (isPlainObject(value)) return entriesOf(value, path, depth);
    throw new TypeError(
      `${quote(path)} must be a string, bytes, a function or a plain object, but is ${kindOf(value)}`,
    );
  }

  function entriesOf(entries: object, path: string, depth: number): Directory {
    if (depth > MAX_DEPTH) {
      throw new RangeError(`${quote(path.slice(0, 80))}... is over ${MAX_DEPTH} directories deep, or contains itself`);
    }
    const directory: Directory = new Map();
    for (const [name, value] of Object.entries(entries)) {
      if (++count > MAX_ENTRIES) throw new RangeError(`${quote(topPath)} holds over ${MAX_ENTRIES} entries`);
      if (!isName(name)) {
        const rule = `a name has 1 to ${MAX_NAME_BYTES} bytes, no slash or NUL, and is not "." or ".."`;
        throw new TypeError(`${quote(path || "/")} cannot hold ${quote(name)}: ${rule}`);
      }
      directory.set(name, nodeOf(value, `${path}/${name}`, depth + 1));
    }
    return directory;
  }

  if (!isPlainObject(top)) throw new TypeError(`${quote(topPath)} must be a plain object, but is ${kindOf(top)}`);
  return entriesOf(top, topPath === "/" ? "" : topPath, 0);
}
