import { randomBytes } from "node:crypto";
import { closeSync, existsSync, fchmodSync, lstatSync, openSync, renameSync, rmSync, writeSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { OpenFlag } from "../../protocol/call-flags.ts";
import { printable } from "../../protocol/names.ts";
import { causeOf } from "./input.ts";

const OWNER_ONLY = 0o600;
const DESCRIPTORS = "/proc/self/fd";

/** A new private file, which takes the place of `file` only when it is published. */
export class Output {
  readonly fd: number;
  readonly #file: string;
  /** Undefined on a system without /proc, where traces can still be imported and summarised. */
  readonly #directory: number | undefined;
  readonly #draft = `.fusewire-${randomBytes(6).toString("hex")}`;
  #published = false;

  constructor(file: string) {
    this.#file = file;
    this.#directory = existsSync(DESCRIPTORS)
      ? this.#attempt(() => openSync(dirname(file), OpenFlag.O_PATH | OpenFlag.O_DIRECTORY))
      : undefined;
    try {
      this.fd = this.#attempt(() => this.#createDraft());
    } catch (error) {
      if (this.#directory !== undefined) closeSync(this.#directory);
      throw error;
    }
  }

  write(bytes: Uint8Array): void {
    for (let at = 0; at < bytes.length; ) at += this.writeSome(bytes.subarray(at));
  }

  /** Returns how many bytes were written. */
  writeSome(bytes: Uint8Array): number {
    return this.#attempt(() => writeSync(this.fd, bytes));
  }

  publish(): void {
    this.#attempt(() => renameSync(this.#pathOf(this.#draft), this.#pathOf(basename(this.#file))));
    this.#published = true;
  }

  /** Removes the file unless it was published. */
  close(): void {
    try {
      if (!this.#published) rmSync(this.#pathOf(this.#draft), { force: true });
    } finally {
      if (this.#directory !== undefined) closeSync(this.#directory);
      this.#attempt(() => closeSync(this.fd));
    }
  }

  #createDraft(): number {
    if (this.#file === "" || this.#file.endsWith("/")) throw new Error("that is not the name of a file");
    const existing = lstatSync(this.#pathOf(basename(this.#file)), { throwIfNoEntry: false });
    if (existing?.isSymbolicLink()) throw new Error("it is a symbolic link. Name the file itself");
    if (existing && !existing.isFile()) throw new Error("it is not a regular file");
    const fd = openSync(this.#pathOf(this.#draft), "wx", OWNER_ONLY);
    try {
      fchmodSync(fd, OWNER_ONLY);
    } catch {
      // It only undoes a umask that hides the file from its owner, and not every filesystem has modes.
    }
    return fd;
  }

  /** By descriptor: the directory's own path may lead into the very mount that is being recorded. */
  #pathOf(name: string): string {
    return join(this.#directory === undefined ? dirname(this.#file) : `${DESCRIPTORS}/${this.#directory}`, name);
  }

  #attempt<Result>(action: () => Result): Result {
    try {
      return action();
    } catch (cause) {
      const error = new Error(printable(`Cannot write the trace ${this.#file}: ${causeOf(cause)}.`), { cause });
      throw Object.assign(error, { code: (cause as NodeJS.ErrnoException).code ?? "EINVAL" });
    }
  }
}
