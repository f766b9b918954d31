import { existsSync } from "node:fs";
import { quote } from "../../../protocol/names.ts";
import { type Awaitable, andThen, isPromiseLike } from "../../filesystem/awaitable.ts";
import { errno } from "../../filesystem/errors.ts";
import type { PathRequest } from "../../filesystem/paths/path-filesystem.ts";
import type { Caller } from "../../filesystem/requests.ts";
import { bytesOf, type FileNode } from "./nodes.ts";
import type { Found } from "./resolver.ts";

const MAX_WRITTEN_BYTES = 256 * 1024 * 1024;

/** Content that is being edited. The storage past `size` is always zero. */
class Draft {
  #storage: Buffer;
  size: number;

  constructor(content: Uint8Array = new Uint8Array()) {
    this.#storage = Buffer.from(content);
    this.size = content.length;
  }

  get bytes(): Buffer {
    return this.#storage.subarray(0, this.size);
  }

  resize(size: number): void {
    if (size > this.size && size > MAX_WRITTEN_BYTES) throw errno("EFBIG");
    if (size > this.#storage.length) {
      const grown = Buffer.alloc(Math.min(Math.max(size, 2 * this.#storage.length), MAX_WRITTEN_BYTES));
      grown.set(this.bytes);
      this.#storage = grown;
    }
    if (size < this.size) this.#storage.fill(0, size, this.size);
    this.size = size;
  }

  write(data: Uint8Array, offset = this.size): void {
    this.resize(Math.max(this.size, offset + data.length));
    this.#storage.set(data, offset);
  }
}

function inOneProcess(a: Caller, b: Caller): boolean {
  return a.pid === b.pid || existsSync(`/proc/${a.pid}/task/${b.pid}`);
}

/**
 * The open whose size fstat(2) is to report, as it does not say which it is about. Programs ask about their own opens,
 * before they read. Among several the largest is taken, since too small a size would cut a read short.
 */
export function likeliestOpen(opens: Iterable<OpenFile>, caller: Caller): OpenFile | undefined {
  const loaded = [...opens].filter((open) => open.size !== undefined);
  const unused = loaded.filter((open) => !open.used);
  const differ = unused.some((open) => open.size !== unused[0]?.size);
  const own = differ ? unused.filter((open) => inOneProcess(open.opener, caller)) : [];
  const candidates = [own, unused, loaded].find((some) => some.length > 0);
  return candidates?.reduce((largest, open) => (Number(open.size) > Number(largest.size) ? open : largest));
}

/** The opens of one path. Their calls of `read` and `write` wait for any write callback that is still running. */
export class SharedFile {
  readonly opens = new Set<OpenFile>();
  #saving: Promise<unknown> | undefined;

  after<Result>(work: () => Awaitable<Result>): Awaitable<Result> {
    return andThen(this.#saving, work);
  }

  save(work: () => Awaitable<unknown>): Awaitable<unknown> {
    const result = this.after(work);
    if (!isPromiseLike(result)) return result;
    const saving = Promise.allSettled([result]).then(() => {
      if (this.#saving === saving) this.#saving = undefined;
    });
    this.#saving = saving;
    return result;
  }
}

/** One open of a file, with its own view of the content. */
export class OpenFile {
  readonly node: FileNode;
  /** As in `Found`. */
  readonly changeable: boolean;
  readonly shared: SharedFile;
  readonly path: string;
  readonly opener: Caller;
  readonly writable: boolean;
  /** It has been read, changed or closed. */
  used = false;
  /** Loaded only when needed, since `>` needs none of it. */
  #content: Uint8Array | Draft | undefined;
  /** Appends are added to the content as it is when they are saved, so that appenders do not undo each other. */
  #appended: Draft | undefined;
  #unsaved: "nothing" | "truncation" | "changes" = "nothing";

  constructor(
    { node, changeable }: Found<FileNode>,
    shared: SharedFile,
    { path, caller }: PathRequest,
    writable: boolean,
  ) {
    this.node = node;
    this.changeable = changeable;
    this.shared = shared;
    this.path = path;
    this.opener = caller;
    this.writable = writable;
  }

  get size(): number | undefined {
    return this.#content instanceof Draft ? this.#content.size : this.#content?.length;
  }

  get lastByte(): Uint8Array {
    return (this.#content instanceof Draft ? this.#content.bytes : this.#content)?.subarray(-1) ?? new Uint8Array();
  }

  load(caller: Caller): Awaitable<Uint8Array | Draft> {
    if (this.#content) return this.#content;
    const generated = this.shared.after(() => this.#generate(caller));
    return andThen(generated, (bytes) => {
      this.#content ??= bytes;
      return this.#content;
    });
  }

  read(offset: number, size: number, caller: Caller): Awaitable<Uint8Array> {
    this.used = true;
    return andThen(this.load(caller), (content) =>
      (content instanceof Draft ? content.bytes : content).subarray(offset, offset + size),
    );
  }

  write(data: Uint8Array, offset: number | undefined, caller: Caller): Awaitable<void> {
    if (offset !== undefined || this.#content) return this.#edit(caller, (draft) => draft.write(data, offset));
    this.#appended ??= new Draft();
    this.#appended.write(data);
    this.used = true;
    this.#unsaved = "changes";
  }

  truncate(size: number, caller: Caller): Awaitable<void> {
    if (size === 0) this.#content ??= new Draft();
    return this.#edit(caller, (draft) => draft.resize(size));
  }

  /** O_TRUNC. A shell closes a duplicate before it writes, so `flush` does not save this alone. */
  truncateOnOpen(): void {
    this.used = true;
    this.#content = new Draft();
    this.#unsaved = "truncation";
  }

  flush(caller: Caller): Awaitable<unknown> {
    this.used = true;
    return this.#unsaved === "changes" ? this.save(caller) : undefined;
  }

  save(caller: Caller): Awaitable<unknown> {
    if (this.#unsaved === "nothing") return undefined;
    const edited = this.#content instanceof Draft ? Buffer.from(this.#content.bytes) : undefined;
    const appended = this.#appended?.bytes ?? Buffer.alloc(0);
    this.#unsaved = "nothing";
    this.#appended = undefined;
    return this.shared.save(() =>
      andThen(edited ?? andThen(this.#generate(caller), (old) => Buffer.concat([old, appended])), (content) =>
        this.node.write?.(content, { path: this.path, caller }),
      ),
    );
  }

  #edit(caller: Caller, change: (draft: Draft) => void): Awaitable<void> {
    this.used = true;
    return andThen(this.load(caller), (loaded) => {
      const content = this.#content ?? loaded;
      const draft = content instanceof Draft ? content : new Draft(content);
      if (this.#appended) draft.write(this.#appended.bytes);
      this.#appended = undefined;
      this.#content = draft;
      change(draft);
      this.#unsaved = "changes";
    });
  }

  #generate(caller: Caller): Awaitable<Uint8Array> {
    const { content } = this.node;
    if (typeof content !== "function") return content;
    return andThen(content({ path: this.path, caller }), (value) => {
      const bytes = bytesOf(value, `the content of ${quote(this.path)}`);
      // The function may reuse its buffer while this open still reads.
      return typeof value === "string" ? bytes : Buffer.from(bytes);
    });
  }
}
