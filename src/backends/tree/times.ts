import { now } from "../../filesystem/attributes.ts";

interface Times {
  readonly atime: bigint;
  readonly mtime: bigint;
  readonly ctime: bigint;
}

/** The times of writable files. They go by path, since a generated directory makes its nodes anew. */
export class FileTimes {
  readonly #changed = new Map<string, Times>();
  readonly #initial: Times;

  constructor(created = now()) {
    this.#initial = { atime: created, mtime: created, ctime: created };
  }

  of(path: string): Times {
    return this.#changed.get(path) ?? this.#initial;
  }

  set(path: string, atime: bigint | undefined, mtime: bigint | undefined): void {
    const old = this.of(path);
    this.#changed.set(path, { atime: atime ?? old.atime, mtime: mtime ?? old.mtime, ctime: now() });
  }

  forget(path: string): void {
    this.#changed.delete(path);
  }
}
