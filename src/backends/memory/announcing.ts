// A program may also call a mounted filesystem's handlers itself, or mount it a second time. The mount that keeps
// everything is told of what those calls change.
import type { Filesystem, MethodName } from "../../filesystem/filesystem.ts";
import type { Notify } from "../../filesystem/notify.ts";

const CHANGING = [
  ...["setattr", "write", "fallocate", "copyFileRange", "setxattr", "removexattr"],
  ...["mknod", "mkdir", "symlink", "link", "create", "unlink", "rmdir", "rename"],
] as readonly MethodName[];

interface Change {
  readonly inode?: number;
  readonly targetInode?: number;
  readonly parent?: number;
  readonly name?: string;
  readonly newParent?: number;
  readonly newName?: string;
}

type Handler = (request: Change) => unknown;

function namesIn({ parent, name, newParent, newName }: Change) {
  const old = parent === undefined || name === undefined ? [] : [{ parent, name }];
  return newParent === undefined || newName === undefined ? old : [...old, { parent: newParent, name: newName }];
}

export class Announcer {
  /** Something else than that mount has changed the filesystem. */
  isInUse = false;
  /** That of the mount that keeps everything, while there is one. */
  notify: Notify | undefined;
  readonly #childOf: (parent: number, name: string) => number | undefined;
  readonly #inodes = new Set<number>();

  constructor(childOf: (parent: number, name: string) => number | undefined) {
    this.#childOf = childOf;
  }

  /** The same handlers, which announce what they change. */
  around(handlers: Filesystem): Filesystem {
    const announcing = CHANGING.map((method) => {
      const handler = handlers[method] as Handler;
      return [
        method,
        (request: Change) => {
          this.isInUse = true;
          const { notify } = this;
          if (!notify) return handler(request);
          // The notifications go out later, and by now the names still lead to the files that they touch.
          const { inode, targetInode = inode } = request;
          const names = namesIn(request);
          const touched = names.flatMap(({ parent, name }) => [parent, this.#childOf(parent, name)]);
          for (const changed of [targetInode, ...touched]) this.#inodeChanges(notify, changed);
          const result = handler(request);
          for (const entry of names) notify.invalidateEntry(entry).catch(() => {});
          return result;
        },
      ];
    });
    return { ...handlers, ...Object.fromEntries(announcing) };
  }

  #inodeChanges(notify: Notify, inode: number | undefined): void {
    if (inode === undefined) return;
    if (this.#inodes.size === 0) setImmediate(() => this.#flush(notify));
    this.#inodes.add(inode);
  }

  #flush(notify: Notify): void {
    for (const inode of this.#inodes) notify.invalidateInode({ inode }).catch(() => {});
    this.#inodes.clear();
  }
}
