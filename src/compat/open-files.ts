// A program may know files by path alone. So an open file that loses its name is renamed to a hidden one, as in
// libfuse, and unlinked at its last release.
import { randomBytes } from "node:crypto";
import { posix } from "node:path";
import { Errno } from "../../protocol/errno.ts";
import { type Awaitable, andFinally, andThen, attempt } from "../filesystem/awaitable.ts";
import { errnoOf } from "../filesystem/errors.ts";
import { NO_PATHS, PathLocks } from "../filesystem/paths/locks.ts";
import { check, checkOptional, type Program } from "./program.ts";

interface OpenFile {
  path: string;
  opens: number;
}

export interface Handle {
  /** The program's own value. */
  readonly fd: unknown;
  /** The program gave no descriptor, so it knows the file by its path alone. */
  readonly byPath: boolean;
  readonly file: OpenFile;
}

const ignore = () => undefined;

export class OpenFiles {
  readonly #program: Program;
  readonly #hardRemove: boolean;
  readonly #byPath = new Map<string, OpenFile>();
  readonly #hidden = new Set<OpenFile>();
  /** Guards the hidden paths, of which the path layer knows nothing. */
  readonly #locks = new PathLocks();

  /** With `hardRemove`, no file is renamed to keep it. */
  constructor(program: Program, hardRemove: boolean) {
    this.#hardRemove = hardRemove;
    this.#program = program;
  }

  opened(path: string, fd: unknown): Handle {
    const file = this.#byPath.get(path) ?? { path, opens: 0 };
    if (file.opens++ === 0) this.#byPath.set(path, file);
    return { fd: fd ?? 0, byPath: fd === undefined || fd === null, file };
  }

  isHidden({ file }: Handle): boolean {
    return this.#hidden.has(file);
  }

  /** Runs `work` with the path at which the program has the file. */
  at<Result>({ file }: Handle, work: (path: string) => Awaitable<Result>): Awaitable<Result> {
    if (!this.#hidden.has(file)) return work(file.path);
    return this.#locks.use(() => file.path, undefined, work);
  }

  release(handle: Handle): Awaitable<unknown> {
    const { fd, file } = handle;
    return this.at(handle, (path) =>
      andFinally(
        () => this.#program.call("release", [path, fd], checkOptional),
        () => (--file.opens === 0 ? this.#closed(file) : undefined),
      ),
    );
  }

  hiddenNamesIn(directory: string): string[] {
    return this.#hiddenIn(directory).map(({ path }) => posix.basename(path));
  }

  unlink(path: string): Awaitable<unknown> {
    const file = this.#byPath.get(path);
    if (!file) return this.#program.run("unlink", path);
    // Its descriptor may still work, but its path must not lead to the next file of that name.
    const unlinkNow = () => andThen(this.#program.run("unlink", path), () => this.#noteHidden(file, hiddenPath(path)));
    if (this.#hardRemove) return unlinkNow();
    return attempt(
      () => this.#hide(file, path),
      ignore,
      (error) => {
        if (errnoOf(error) !== Errno.ENOSYS) throw error;
        return unlinkNow();
      },
    );
  }

  rmdir(path: string): Awaitable<unknown> {
    return this.#changing([path], () => andThen(this.#vacate(path), () => this.#program.run("rmdir", path)));
  }

  rename(path: string, newPath: string): Awaitable<unknown> {
    const rename = () => andThen(this.#program.run("rename", path, newPath), () => this.#moved(path, newPath));
    return this.#changing([path, newPath], () => {
      const replaced = this.#byPath.get(newPath);
      if (!replaced) return andThen(this.#vacate(newPath), rename);
      if (this.#hardRemove) {
        return andThen(this.#program.run("rename", path, newPath), () => {
          this.#noteHidden(replaced, hiddenPath(newPath));
          this.#moved(path, newPath);
        });
      }
      const restore = (error: unknown) =>
        andThen(this.#program.run("rename", replaced.path, newPath), () => {
          this.#hidden.delete(replaced);
          this.#place(replaced, newPath);
          throw error;
        });
      return andThen(this.#hide(replaced, newPath), () => attempt(rename, ignore, restore));
    });
  }

  #changing(changes: readonly string[], work: () => Awaitable<unknown>): Awaitable<unknown> {
    return this.#hidden.size === 0 ? work() : this.#locks.run(() => ({ uses: NO_PATHS, changes }), undefined, work);
  }

  #closed(file: OpenFile): Awaitable<unknown> {
    if (this.#byPath.get(file.path) === file) this.#byPath.delete(file.path);
    if (!this.#hidden.has(file)) return undefined;
    return andFinally(
      () => this.#program.call("unlink", [file.path], (code) => code === -Errno.ENOENT || check(code)),
      () => this.#hidden.delete(file),
    );
  }

  /** Moves the file to a hidden name in the directory that holds `sibling`. */
  #hide(file: OpenFile, sibling: string): Awaitable<void> {
    const path = hiddenPath(sibling);
    return andThen(this.#program.run("rename", file.path, path), () => this.#noteHidden(file, path));
  }

  #noteHidden(file: OpenFile, path: string): void {
    this.#hidden.add(file);
    this.#place(file, path);
  }

  /** Moves hidden files out of a directory that is to go. If one cannot move, the program finds it not empty. */
  #vacate(directory: string): Awaitable<unknown> {
    let moved: Awaitable<unknown>;
    for (const file of this.#hiddenIn(directory)) {
      moved = andThen(moved, () => attempt(() => this.#hide(file, directory), ignore, ignore));
    }
    return moved;
  }

  #hiddenIn(directory: string): OpenFile[] {
    return [...this.#hidden].filter(({ path }) => posix.dirname(path) === directory);
  }

  #moved(from: string, to: string): void {
    const below = `${from}/`;
    const files = [...this.#byPath.values()].filter(({ path }) => path === from || path.startsWith(below));
    for (const file of files) this.#place(file, to + file.path.slice(from.length));
  }

  #place(file: OpenFile, path: string): void {
    this.#byPath.delete(file.path);
    file.path = path;
    this.#byPath.set(path, file);
  }
}

function hiddenPath(sibling: string): string {
  return posix.join(posix.dirname(sibling), `.fuse_hidden${randomBytes(8).toString("hex")}`);
}
