import { type BigIntStats, Stats } from "node:fs";
import { encodeName, quote } from "../../../protocol/names.ts";
import { FileType, typeOf } from "../../filesystem/attributes.ts";
import { errno } from "../../filesystem/errors.ts";
import type { Calls } from "./calls.ts";

export type AnyStats = Stats | BigIntStats;

const EXACT = { bigint: true };

/** A directory of something like node:fs. */
export class Source {
  readonly has: Calls["has"];
  readonly call: Calls["call"];
  /** It is Node's own, perhaps wrapped. Imitations take fewer flags, only text for names, and times as Dates. */
  isHost = false;
  /** A descriptor is known to stay with its file, whatever becomes of the name. */
  hasTrueDescriptors: boolean;
  #root: string;

  constructor({ has, call }: Calls, root: string, hasTrueDescriptors: boolean) {
    this.hasTrueDescriptors = hasTrueDescriptors;
    this.has = has;
    this.call = call;
    this.#root = root;
  }

  /** @throws if the root is no directory. */
  async connect(): Promise<void> {
    const stats = await this.call<Stats>(this.has("stat") ? "stat" : "lstat", this.locate("/"));
    if (typeOf(stats.mode) !== FileType.directory) throw errno("ENOTDIR", `${quote(this.#root)} is not a directory`);
    this.isHost = stats.isFile === Stats.prototype.isFile;
    this.hasTrueDescriptors ||= this.isHost;
    // The root may be a symlink, which must not be taken for the directory itself.
    if (this.isHost) this.#root += "/.";
    else if (this.has("realpath")) this.#root = await this.call<string>("realpath", this.#root);
  }

  /** A name or symlink target in the form that keeps its bytes. */
  encode(text: string): string | Buffer {
    if (text.isWellFormed()) return text;
    if (!this.isHost) throw errno("EILSEQ");
    return encodeName(text);
  }

  locate(path: string): string | Buffer {
    if (path === "") throw errno("ESTALE");
    return this.encode(path === "/" ? this.#root : this.#root === "/" ? path : this.#root + path);
  }

  stat(path: string, handle?: unknown): Promise<AnyStats> {
    const options = this.isHost ? [EXACT] : [];
    if (handle !== undefined && this.has("fstat")) return this.call("fstat", handle, ...options);
    return this.call(this.has("lstat") ? "lstat" : "stat", this.locate(path), ...options);
  }
}
