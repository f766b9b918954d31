// A copy takes some things from the lower file that it came from. It names that file by path, so that they cannot be
// another file's after the lower directory has been edited between two mounts.
import { decodeName, encodeName } from "../../../../protocol/names.ts";
import { FileType, typeOf } from "../../../filesystem/attributes.ts";
import { unlessFailing } from "../../../filesystem/errors.ts";
import { getxattrAt, setxattr } from "../../../sys/metadata.ts";
import { cString } from "../../../sys/strings.ts";
import { statOf } from "../../host/attributes.ts";
import type { Ino } from "../../host/finding/numbers.ts";
import type { Layer } from "./layer.ts";

const value = Buffer.alloc(4096);

/** A file of a lower layer, and the inode number that it shows. */
export interface Origin {
  readonly layer: Layer;
  readonly path: string;
  readonly ino: Ino;
}

/** One kind of note on copies: which lower file gives the inode number, or which one the owner. */
export class Origins {
  readonly #lowers: readonly Layer[];
  readonly #userXattr: Buffer;
  readonly #trustedXattr: Buffer;
  /** Those of the copies that could not take the xattr, by the copies' own numbers. */
  readonly #unwritten = new Map<Ino, Origin>();

  constructor(lowers: readonly Layer[], kind: "origin" | "owner") {
    this.#lowers = lowers;
    this.#userXattr = cString(`user.overlay.fusewire.${kind}`);
    this.#trustedXattr = cString(`trusted.overlay.fusewire.${kind}`);
  }

  /** Notes that `copy` stands for a lower file. */
  write(copy: number, origin: Origin): void {
    const { mode, ino } = statOf(copy);
    const text = encodeName(`${this.#lowers.indexOf(origin.layer)}:${origin.path}`);
    const written = text.length <= value.length && setxattr(copy, this.#xattrFor(mode), text, text.length, 0) === 0;
    if (!written) this.#unwritten.set(ino, origin);
  }

  /** The upper file with this number of its own is gone. */
  forget(ino: Ino): void {
    this.#unwritten.delete(ino);
  }

  /** What a name in an upper directory stands for, if it is a copy and that file is still there. */
  read(directory: number, name: string, copy: { readonly mode: number; readonly ino: Ino }): Origin | undefined {
    const length = getxattrAt(directory, name, this.#xattrFor(copy.mode), value);
    if (length < 0) return this.#unwritten.get(copy.ino);
    const [, index, path] = /^(\d+):(.*)$/s.exec(decodeName(value, 0, length)) ?? [];
    const layer = this.#lowers[Number(index)];
    if (!layer || path === undefined) return undefined;
    return unlessFailing(() => layer.at(path, ({ stat }) => ({ layer, path, ino: layer.number(stat) })));
  }

  /** Linux allows user xattrs only on files and directories. */
  #xattrFor(mode: number): Buffer {
    return typeOf(mode) === FileType.file || typeOf(mode) === FileType.directory ? this.#userXattr : this.#trustedXattr;
  }
}
