// Where the kernel opens files by itself, it says nothing of closing them either. So the host's files are opened when
// a request needs them, and the idle or least recently used are closed.
import { ACCESS_MODE_MASK, OpenFlag } from "../../../../protocol/call-flags.ts";
import { type Awaitable, isPromiseLike } from "../../../filesystem/awaitable.ts";
import type { Handlers } from "../../../filesystem/handlers.ts";
import type { Caller, Opened } from "../../../filesystem/requests.ts";
import { despiteMode } from "./despite-mode.ts";
import { SERVER } from "./source.ts";

const MOST_OPEN = 256;
const SWEEP_MILLISECONDS = 500;

interface LentFile {
  readonly inode: number;
  readonly handle: unknown;
  readonly access: number;
  /** The requests that wait on it. */
  users: number;
  /** Since the last sweep. */
  wasUsed: boolean;
}

export class LentFiles {
  readonly #inner: Handlers;
  /** The least recently used first. */
  readonly #files = new Map<number, LentFile[]>();
  #latest = 0;
  #count = 0;
  #sweep: NodeJS.Timeout | undefined;

  constructor(inner: Handlers) {
    this.#inner = inner;
  }

  /** Takes over a file that was opened with `flags`. */
  add(inode: number, handle: unknown, flags: number): LentFile {
    if (this.#count >= MOST_OPEN) this.#closeOldest();
    const file = { inode, handle, access: flags & ACCESS_MODE_MASK, users: 0, wasUsed: true };
    this.#sweep ??= setTimeout(this.#closeIdle, SWEEP_MILLISECONDS).unref();
    this.#files.set(inode, [...(this.#files.get(inode) ?? []), file]);
    this.#count++;
    return file;
  }

  /** Lends `use` a handle that is open to read or to write, as `flags` say, or for either. */
  with<Result>(
    inode: number,
    flags: number | undefined,
    caller: Caller,
    use: (handle: unknown) => Awaitable<Result>,
  ): Awaitable<Result> {
    const file = this.#find(inode, flags) ?? this.#open(inode, flags ?? OpenFlag.O_RDONLY, caller);
    const done = () => void file.users--;
    let result: Awaitable<Result> | undefined;
    file.users++;
    file.wasUsed = true;
    try {
      result = use(file.handle);
      return isPromiseLike(result) ? Promise.resolve(result).finally(done) : result;
    } finally {
      if (!isPromiseLike(result)) done();
    }
  }

  close(inode: number): void {
    for (const { handle } of this.#files.get(inode) ?? []) {
      this.#count--;
      this.#inner.release({ inode, handle, caller: SERVER });
    }
    this.#files.delete(inode);
  }

  #find(inode: number, flags: number | undefined): LentFile | undefined {
    const files = this.#files.get(inode);
    if (!files) return undefined;
    if (inode !== this.#latest) {
      this.#files.delete(inode);
      this.#files.set(inode, files);
      this.#latest = inode;
    }
    if (flags === undefined) return files[0];
    return files.find(({ access }) => access === OpenFlag.O_RDWR || access === (flags & ACCESS_MODE_MASK));
  }

  #open(inode: number, flags: number, caller: Caller): LentFile {
    const request = { inode, flags, caller };
    const { handle } = despiteMode(this.#inner, request, () => this.#inner.open(request) as Opened<unknown>);
    return this.add(inode, handle, flags);
  }

  /** Whoever uses the host's files directly cannot run one that is open for writing. */
  readonly #closeIdle = (): void => {
    for (const [inode, files] of this.#files) {
      if (files.every(({ users, wasUsed }) => users === 0 && !wasUsed)) this.close(inode);
      for (const file of files) file.wasUsed = false;
    }
    this.#sweep = this.#count > 0 ? this.#sweep?.refresh() : undefined;
  };

  #closeOldest(): void {
    for (const [inode, files] of this.#files) {
      if (files.some(({ users }) => users > 0)) continue;
      this.close(inode);
      return;
    }
  }
}
