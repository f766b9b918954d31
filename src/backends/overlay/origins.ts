// A copy shows the inode number of the lower file that it came from. It names that file by path, so that the number
// cannot be another file's after the lower directory has been edited between two mounts.
import { decodeName, encodeName } from "../../../protocol/names.ts";
import { FileType, typeOf } from "../../filesystem/attributes.ts";
import { getxattrAt, setxattr } from "../../sys/metadata.ts";
import { cString } from "../../sys/strings.ts";
import { statOf } from "../host/attributes.ts";
import { unlessFailing } from "../host/failing.ts";
import type { Ino, Layer } from "./layer.ts";

const USER_XATTR = cString("user.overlay.fusewire.origin");
const TRUSTED_XATTR = cString("trusted.overlay.fusewire.origin");
const value = Buffer.alloc(4096);

/** Linux allows user xattrs only on files and directories. */
const xattrFor = (mode: number) =>
  typeOf(mode) === FileType.file || typeOf(mode) === FileType.directory ? USER_XATTR : TRUSTED_XATTR;

export class Origins {
  readonly #lowers: readonly Layer[];
  /** The numbers of the copies that could not take the xattr, by their own. */
  readonly #unwritten = new Map<Ino, Ino>();

  constructor(lowers: readonly Layer[]) {
    this.#lowers = lowers;
  }

  /** Notes that `copy` stands for the file at `path` in `layer`, which shows the number `shown`. */
  write(copy: number, layer: Layer, path: string, shown: Ino): void {
    const { mode, ino } = statOf(copy);
    const text = encodeName(`${this.#lowers.indexOf(layer)}:${path}`);
    const written = text.length <= value.length && setxattr(copy, xattrFor(mode), text, text.length, 0) === 0;
    if (!written) this.#unwritten.set(ino, shown);
  }

  /** The upper file with this number of its own is gone. */
  forget(ino: Ino): void {
    this.#unwritten.delete(ino);
  }

  /** The number to show for a name in an upper directory, if it is a copy. */
  read(directory: number, name: string, { mode, ino }: { readonly mode: number; readonly ino: Ino }): Ino | undefined {
    const length = getxattrAt(directory, name, xattrFor(mode), value);
    if (length < 0) return this.#unwritten.get(ino);
    const [, index, path] = /^(\d+):(.+)$/s.exec(decodeName(value, 0, length)) ?? [];
    const layer = this.#lowers[Number(index)];
    if (!layer || path === undefined) return undefined;
    return unlessFailing(() => layer.at(path, ({ stat }) => layer.number(stat)));
  }
}
