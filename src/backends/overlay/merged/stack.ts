import { ACCESS_MODE_MASK, OpenFlag } from "../../../../protocol/call-flags.ts";
import { Errno } from "../../../../protocol/errno.ts";
import { errno, errnoOf } from "../../../filesystem/errors.ts";
import type { Caller } from "../../../filesystem/requests.ts";
import { check } from "../../../sys/descriptors.ts";
import type { Stat } from "../../../sys/stat.ts";
import type { Held, Use } from "../../host/attributes.ts";
import { HostFile, hostFlags } from "../../host/file.ts";
import { Host } from "../../host/host.ts";
import { reopen } from "../../host/names.ts";
import { openForCaller } from "../../host/opening.ts";
import { acting, type Rights } from "../../host/rights.ts";
import { isFullRoot } from "../../host/unmapped/ids.ts";
import { openDespiteMode } from "../deputy/own-files.ts";
import type { Layer } from "../layers/layer.ts";
import { isOpaque } from "../layers/markers.ts";
import { type Origin, Origins } from "../layers/origins.ts";
import type { Upper } from "../layers/upper.ts";
import type { Layers, Node } from "./node.ts";
import { NodeTable } from "./table.ts";

/** The layers of one overlay, and what is known of their files. */
export class Stack {
  readonly table: NodeTable;
  readonly host = new Host();
  /** Where copies get their inode numbers. */
  readonly origins: Origins;
  /** Where they get their owners, if this process could not give them those. */
  readonly owners: Origins;
  readonly #upper: Upper | undefined;

  constructor(lowers: Layers, upper: Upper | undefined) {
    this.#upper = upper;
    this.origins = new Origins(lowers, "origin");
    this.owners = new Origins(lowers, "owner");
    const all: Layers = upper ? [upper.layer, ...lowers] : lowers;
    const last = all.findIndex((layer) => this.hidesLower(layer, "", layer.root.fd));
    const shown: Layers = last < 0 ? all : [all[0], ...all.slice(1, last + 1)];
    this.table = new NodeTable(shown, lowers[0].number(lowers[0].root.stat));
    if (upper) this.table.root.original = this.originalOf(upper.layer.root.fd, ".", upper.layer.root.stat);
  }

  /** The lower file whose owner a name in an upper directory has in place of this process's user, if any. */
  originalOf(directory: number, name: string, stat: Stat): Origin | undefined {
    return isFullRoot() || stat.uid !== process.geteuid?.() ? undefined : this.owners.read(directory, name, stat);
  }

  /** As `node.reach`. A file that is replaced again while its caller looks a second time is still reached. */
  reach<Result>(node: Node, caller: Caller, use: Use<Result>): Result {
    return node.reach(use, () => {
      const kept = this.host.retries.kept(caller, node);
      if (kept === undefined) throw this.host.retries.stale(caller);
      return use(kept);
    });
  }

  /** As `reach`, for the file that says who the owner is. */
  reachOwned<Result>(node: Node, caller: Caller, use: Use<Result>): Result {
    return node.reachOriginal(use, () => this.reach(node, caller, use));
  }

  /** As `reach`, and `use` runs with no right that the caller lacks. If it `changes` the file, quotas hold too. */
  reachAs<Result>(node: Node, caller: Caller, changes: boolean, use: Use<Result>): Result {
    return this.reach(node, caller, (fd, stat) =>
      acting(this.rightsOn(node, fd, caller, changes), () => use(fd, stat)),
    );
  }

  /**
   * Opens a node's regular file on a caller's behalf. A lower file is opened only to read, whatever the flags say, and
   * its access time is left alone.
   */
  openFile(node: Node, caller: Caller, wanted: number): HostFile {
    const flags = node.isUpper ? wanted : (wanted & ~ACCESS_MODE_MASK) | OpenFlag.O_NOATIME;
    return this.reach(node, caller, (held) => {
      const volume = this.host.volumeOf(node.layers[0].root, node.identity.volume, held);
      const direct = () => openForCaller(this.host, volume, held, { flags, caller });
      return openDespiteMode(held, hostFlags(flags), direct, (fd) => new HostFile(fd));
    });
  }

  /** An O_PATH descriptor, which takes no rights. */
  holdFile(node: Node, caller: Caller): HostFile {
    return new HostFile(this.reach(node, caller, (held) => check(reopen(held, OpenFlag.O_PATH), "open")));
  }

  /** Whom to act as on a node's file, which is open as `fd`. */
  rightsOn({ layers, identity }: Node, fd: number, caller: Caller, changes: boolean): Rights {
    return this.host.rightsFor(caller, layers[0].root, identity.volume, fd, changes);
  }

  /** Whom to act as in a directory of a layer. */
  rightsIn({ root }: Layer, { fd, stat }: Held, caller: Caller | undefined): Rights {
    return caller && this.host.rightsFor(caller, root, stat.volume, fd, false);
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
