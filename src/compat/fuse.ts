import { resolve } from "node:path";
import { Errno, type ErrnoName, isErrnoName } from "../../protocol/errno.ts";
import { unmount } from "../mount/unmount.ts";
import type { Mounted } from "../server/index.ts";
import type * as Forks from "./fork-types.ts";
import { mountProgram } from "./mounting.ts";
import { optionText } from "./option-text.ts";
import { DEFAULT_TIMEOUT, Program } from "./program.ts";
import { type Done, later, Resource } from "./resource.ts";
import type { Operations, Options, Timeout } from "./types.ts";

const CODES = Object.fromEntries(Object.entries(Errno).map(([name, number]) => [name, -number]));

/** Declares the statics that are assigned below. */
const Base = Resource as typeof Resource & Readonly<Record<ErrnoName, number>>;

/** There is nothing to install or load. */
function nothingToDo(callback?: Done): void {
  later(callback, null);
}

/** A filesystem of callback-style operations. Each errno is a static, negated: `Fuse.ENOENT` is -2. */
export class Fuse extends Base {
  static beforeMount = nothingToDo;
  static beforeUnmount = nothingToDo;
  static configure = nothingToDo;
  static unconfigure = nothingToDo;

  /** Always true. */
  static isConfigured(callback: (error: Error | null, configured: boolean) => void): void {
    process.nextTick(callback, null, true);
  }

  /** Lazily unmounts the FUSE filesystem at a directory, whoever serves it. Fails if there is none. */
  static unmount(mnt: string, callback?: Done): void {
    unmount(mnt, { lazy: true }).then(
      () => later(callback, null),
      (error: unknown) => later(callback, error),
    );
  }

  /** The mountpoint, as an absolute path. */
  mnt: string;
  ops: Operations;
  opts: Options;
  timeout: Timeout;
  readonly #program: Program;
  #mounted: Promise<Mounted> | undefined;

  /** Which operations exist is decided here. */
  constructor(mnt: string, ops?: Operations, opts?: Options);
  constructor(mnt: string, ops?: Operations | Forks.OPERATIONS, opts?: Options | Forks.OPTIONS);
  // Handlers' parameters are inferred from the first signature, and `ConstructorParameters` reads the last.
  constructor(mnt: string, ops?: Operations, opts?: Options);
  constructor(mnt: string, operations: object = {}, options: object = {}) {
    super();
    const ops: Operations = operations;
    const opts = options as Options;
    this.mnt = resolve(mnt);
    this.ops = ops;
    this.opts = opts;
    this.timeout = opts.timeout === false ? 0 : opts.timeout || DEFAULT_TIMEOUT;
    this.#program = new Program(ops ?? {}, this.timeout);
  }

  /**
   * Mounts, and keeps the process alive until `unmount`. Errors: "Mountpoint does not exist", "Mountpoint is not a
   * directory", "Mountpoint in use", "Resource is closed", and "fuse failed" with a `cause`.
   */
  mount(callback?: Done): void {
    this.open(callback);
  }

  /** Unmounts for good. Files that are open go on working until closed. An error has `unmountFailure` set. */
  unmount(callback?: Done): void {
    this.close(callback);
  }

  /** The negative errno of a name in any case, or -1 if there is none. */
  errno(code?: string): number {
    const name = code?.toUpperCase();
    return isErrnoName(name) ? -Errno[name] : -1;
  }

  /** The options in libfuse's spelling, as `-oallow_other,uid=5`. Override it to add others, such as `direct_io`. */
  _fuseOptions(): string {
    return optionText(this.opts);
  }

  protected _open(callback: Done): void {
    // A program's `init` may well wait for something that its mount callback does.
    new Promise((ready, failed) => {
      this.#mounted = mountProgram(this.#program, this.mnt, this.opts, this._fuseOptions(), () => ready(undefined));
      this.#mounted.then(ready, failed);
    }).then(() => callback(null), callback);
  }

  protected _close(callback: Done): void {
    this.#unmount().then(
      () => callback(null),
      (error: Error) => callback(Object.assign(error, { unmountFailure: true })),
    );
  }

  async #unmount(): Promise<void> {
    const mounted = await this.#mounted?.catch(() => undefined);
    await mounted?.unmount().catch(() => mounted.unmount({ lazy: true }));
  }
}

export declare namespace Fuse {
  export type OPERATIONS = Forks.OPERATIONS;
  export type OPTIONS = Forks.OPTIONS;
  export type Stats = Forks.Stats;
}

Object.assign(Fuse, CODES);
