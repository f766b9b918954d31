// Where the kernel opens files by itself, it says nothing of closing them either. So the host's files are opened when
// a request needs them, and the least recently used are closed.
import { Errno } from "../../../../protocol/errno.ts";
import { ACCESS_MODE_MASK, OpenFlag } from "../../../../protocol/open-flags.ts";
import { type Attributes, NO_CHANGES } from "../../../filesystem/attributes.ts";
import { type Awaitable, isPromiseLike } from "../../../filesystem/awaitable.ts";
import { errnoOf } from "../../../filesystem/errors.ts";
import type { Handlers } from "../../../filesystem/handlers.ts";
import { PERMISSION_BITS } from "../../../filesystem/modes.ts";
import type { Caller, Opened } from "../../../filesystem/requests.ts";
import { SERVER } from "./source.ts";

const MOST_OPEN = 256;
const OWNER_READ_WRITE = 0o600;

interface LentFile {
  readonly inode: number;
  readonly handle: unknown;
  readonly access: number;
  /** The requests that wait on it. */
  users: number;
}

export class LentFiles {
  readonly #inner: Handlers;
  /** The least recently used first. */
  readonly #files = new Map<number, LentFile[]>();
  #latest = 0;
  #count = 0;

  constructor(inner: Handlers) {
    this.#inner = inner;
  }

  /** Takes over a file that was opened with `flags`. */
  add(inode: number, handle: unknown, flags: number): LentFile {
    if (this.#count >= MOST_OPEN) this.#closeOldest();
    const file = { inode, handle, access: flags & ACCESS_MODE_MASK, users: 0 };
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
    const open = () => this.add(inode, (this.#inner.open({ inode, flags, caller }) as Opened<unknown>).handle, flags);
    try {
      return open();
    } catch (error) {
      if (errnoOf(error) !== Errno.EACCES) throw error;
      return this.#despiteMode(inode, caller, open, error);
    }
  }

  /** The kernel has let the caller open the file, so its mode has changed since, as git's objects' does. */
  #despiteMode(inode: number, caller: Caller, open: () => LentFile, refusal: unknown): LentFile {
    const request = { inode, handle: undefined, caller };
    const { mode, uid } = this.#inner.getattr(request) as Attributes;
    if (uid !== process.geteuid?.() || (mode & OWNER_READ_WRITE) === OWNER_READ_WRITE) throw refusal;
    const chmod = (bits: number) => this.#inner.setattr({ ...NO_CHANGES, ...request, mode: bits & PERMISSION_BITS });
    const opened = chmod(mode | OWNER_READ_WRITE);
    if (isPromiseLike(opened)) {
      // The file has to be copied first, which is no use to anybody who cannot read it.
      Promise.resolve(opened).then(
        () => chmod(mode),
        () => {},
      );
      throw refusal;
    }
    try {
      return open();
    } finally {
      chmod(mode);
    }
  }

  #closeOldest(): void {
    for (const [inode, files] of this.#files) {
      if (files.some(({ users }) => users > 0)) continue;
      this.close(inode);
      return;
    }
  }
}
