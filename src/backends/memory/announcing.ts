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

export class Announcer {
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
          // The notifications go out later, and by now the names still lead to the files that they touch.
          if (this.notify) this.#announce(this.notify, request);
          return handler(request);
        },
      ];
    });
    return { ...handlers, ...Object.fromEntries(announcing) };
  }

  #announce(notify: Notify, { inode, targetInode = inode, parent, name, newParent, newName }: Change): void {
    this.#inodeChanges(notify, targetInode);
    this.#nameChanges(notify, parent, name);
    this.#nameChanges(notify, newParent, newName);
  }

  #nameChanges(notify: Notify, parent: number | undefined, name: string | undefined): void {
    if (parent === undefined || name === undefined) return;
    notify.invalidateEntry({ parent, name }).catch(() => {});
    this.#inodeChanges(notify, parent);
    this.#inodeChanges(notify, this.#childOf(parent, name));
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
