import { Errno } from "../../../protocol/errno.ts";
import { errno, errnoOf } from "../../filesystem/errors.ts";
import type { Source } from "./source.ts";

interface FileRequest {
  readonly path: string;
  readonly handle: unknown;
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
    if (this.#source.hasTrueDescriptors) return work(request.handle);
    if (request.path === "") return this.held(request).then(work);
    return this.inTurn(request.path, () => this.#reopened(request, flags, work));
  }

  /** The descriptor to use in place of the path, if any. */
  async held({ path, handle }: FileRequest): Promise<unknown> {
    if (this.#source.hasTrueDescriptors || handle === undefined) return handle;
    if (path !== "") return undefined;
    // A descriptor that knows of its file's removal is tied to the file.
    if (Number((await this.#source.stat(path, handle)).nlink) !== 0) throw errno("ESTALE");
    return handle;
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
      if (errnoOf(error) === Errno.EACCES) return work(handle);
      throw error;
    }
    return work(fresh).finally(() => call("close", fresh));
  }
}
