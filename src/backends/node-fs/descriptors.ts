import { constants } from "node:fs";
import { Errno } from "../../../protocol/errno.ts";
import { errno, errnoOf } from "../../filesystem/errors.ts";
import type { Source } from "./source.ts";

const { O_APPEND, O_NONBLOCK, O_WRONLY } = constants;

export interface OpenFile {
  readonly descriptor: unknown;
  /** Opened when it is first needed. */
  appender?: Promise<unknown>;
}

async function openIfSame(source: Source, location: string | Buffer, file: OpenFile): Promise<unknown> {
  const own = await source.stat("", file.descriptor);
  const descriptor = await source.call("open", location, O_WRONLY | O_APPEND | (source.isHost ? O_NONBLOCK : 0));
  const other = await source.stat("", descriptor).catch(() => undefined);
  if (other?.ino === own.ino && other.dev === own.dev) return descriptor;
  await source.call("close", descriptor);
  return undefined;
}

/**
 * Resolves with a descriptor that appends to the open file, or with undefined if the source grants none. The kernel's
 * idea of where a file ends is out of date once somebody else has written to it, so the source must find the end. Linux
 * ignores offsets on a descriptor with O_APPEND, and one open file may get both kinds of write, so appends have a
 * descriptor of their own.
 */
export function appenderOf(source: Source, path: string, file: OpenFile): Promise<unknown> {
  const tryAt = async (locate: () => string | Buffer) => openIfSame(source, locate(), file);
  const fd: unknown = Object(file.descriptor).fd ?? file.descriptor;
  const throughProc = () => (source.isHost ? tryAt(() => `/proc/self/fd/${fd}`) : undefined);
  const none = () => undefined;
  file.appender ??= tryAt(() => source.locate(path))
    .catch(none)
    .then((descriptor) => descriptor ?? throughProc())
    .catch(none);
  return file.appender;
}

/** Without O_APPEND, the end is looked up just before. */
async function writeAtEnd(source: Source, path: string, descriptor: unknown, data: Buffer): Promise<number> {
  const { size } = await source.stat(path, descriptor);
  return source.call("write", descriptor, data, 0, data.length, Number(size));
}

interface FileRequest {
  readonly path: string;
  readonly handle: OpenFile | undefined;
}

/**
 * Picks the descriptor for a request. An imitation's may be no more than a path and a copy of the attributes, as
 * ZenFS's are, and would reach another file after a rename. So there each request opens the file anew, in turn.
 */
export class Descriptors {
  readonly #source: Source;
  readonly #queues = new Map<string, Promise<unknown>>();

  constructor(source: Source) {
    this.#source = source;
  }

  use<Result>(request: FileRequest, flags: "r" | "r+", work: (handle: unknown) => Promise<Result>): Promise<Result> {
    if (this.#source.hasTrueDescriptors) return work(request.handle?.descriptor);
    if (request.path === "") return this.held(request).then(work);
    return this.inTurn(request.path, () => this.#reopened(request, flags, work));
  }

  async append({ path, handle }: FileRequest & { readonly handle: OpenFile }, data: Buffer): Promise<number> {
    const source = this.#source;
    const write = (appender: unknown) => source.call<number>("write", appender, data, 0, data.length, null);
    const atEnd = (descriptor: unknown) => writeAtEnd(source, path, descriptor, data);
    if (source.hasTrueDescriptors) {
      const appender = await appenderOf(source, path, handle);
      return appender === undefined ? atEnd(handle.descriptor) : write(appender);
    }
    if (path === "") return this.held({ path, handle }).then(atEnd);
    return this.inTurn(path, async () => {
      // "a" would bring a file back that has been removed.
      const { size } = await source.stat(path);
      return this.#reopened({ path, handle }, "a", (fresh) =>
        fresh === handle.descriptor
          ? source.call<number>("write", fresh, data, 0, data.length, Number(size))
          : write(fresh),
      );
    });
  }

  async close({ descriptor, appender }: OpenFile): Promise<void> {
    const open = [descriptor, await appender].filter((each) => each !== undefined);
    await Promise.all(open.map((each) => this.#source.call("close", each)));
  }

  /** The descriptor to use in place of the path, if any. */
  async held({ path, handle }: FileRequest): Promise<unknown> {
    if (this.#source.hasTrueDescriptors || handle === undefined) return handle?.descriptor;
    if (path !== "") return undefined;
    // A descriptor that knows of its file's removal is tied to the file.
    if (Number((await this.#source.stat(path, handle.descriptor)).nlink) !== 0) throw errno("ESTALE");
    return handle.descriptor;
  }

  inTurn<Result>(path: string, work: () => Promise<Result>): Promise<Result> {
    if (this.#source.hasTrueDescriptors) return work();
    const result = (this.#queues.get(path) ?? Promise.resolve()).then(work);
    const done = Promise.allSettled([result]).then(() => {
      if (this.#queues.get(path) === done) this.#queues.delete(path);
    });
    this.#queues.set(path, done);
    return result;
  }

  async #reopened<Result>({ path, handle }: FileRequest, flags: string, work: (handle: unknown) => Promise<Result>) {
    const { call } = this.#source;
    let fresh: unknown;
    try {
      fresh = await call("open", this.#source.locate(path), flags);
    } catch (error) {
      // The file's mode counts only when it is first opened.
      if (errnoOf(error) === Errno.EACCES) return work(handle?.descriptor);
      throw error;
    }
    return work(fresh).finally(() => call("close", fresh));
  }
}
