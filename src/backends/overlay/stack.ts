import { Errno } from "../../../protocol/errno.ts";
import { errno, errnoOf } from "../../filesystem/errors.ts";
import type { Layer } from "./layer.ts";
import { isOpaque } from "./markers.ts";
import type { Layers } from "./node.ts";
import { Origins } from "./origins.ts";
import { NodeTable } from "./table.ts";
import type { Upper } from "./upper.ts";

/** The layers of one overlay, and what is known of their files. */
export class Stack {
  readonly table: NodeTable;
  readonly origins: Origins;
  readonly #upper: Upper | undefined;

  constructor(lowers: Layers, upper: Upper | undefined) {
    this.#upper = upper;
    this.origins = new Origins(lowers);
    const all: Layers = upper ? [upper.layer, ...lowers] : lowers;
    const last = all.findIndex((layer) => this.hidesLower(layer, "", layer.root.fd));
    const shown: Layers = last < 0 ? all : [all[0], ...all.slice(1, last + 1)];
    this.table = new NodeTable(shown, lowers[0].number(lowers[0].root.stat));
  }

  /** @throws EROFS if there is no upper layer. */
  writable(): Upper {
    if (!this.#upper) throw errno("EROFS");
    return this.#upper;
  }

  /** Runs `read` on a directory, opening up an upper one whose mode shuts out its owner. */
  inspect<Result>(layer: Layer, path: string, fd: number, read: (fd: number) => Result): Result {
    try {
      return read(fd);
    } catch (error) {
      if (!layer.isUpper || errnoOf(error) !== Errno.EACCES) throw error;
      return this.writable().quietly(path, fd, () => read(fd));
    }
  }

  /** Whether a directory is opaque. One that cannot be searched counts as such, since it may be. */
  hidesLower(layer: Layer, path: string, directory: number): boolean {
    try {
      return this.inspect(layer, path, directory, isOpaque);
    } catch (error) {
      if (errnoOf(error) !== Errno.EACCES) throw error;
      return true;
    }
  }
}
