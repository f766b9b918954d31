// Handlers that find, make and remove names.
import { constants } from "node:fs";
import { INVALID_UIDGID } from "../../../../protocol/constants.ts";
import { decodeName, encodeName } from "../../../../protocol/names.ts";
import { type DirectoryEntry, type Entry, FileType, now, typeOf } from "../../../filesystem/attributes.ts";
import { type Awaitable, andThen } from "../../../filesystem/awaitable.ts";
import { errno } from "../../../filesystem/errors.ts";
import { PERMISSION_BITS, SET_GID } from "../../../filesystem/modes.ts";
import type { Caller, NameRequest } from "../../../filesystem/requests.ts";
import { waitFor } from "../callers.ts";
import { LONGEST_NAME } from "../keys.ts";
import { hasCode } from "../remote/calls.ts";
import { Directory, File, type Node } from "../tree/nodes.ts";
import type { Volume } from "../volume.ts";
import { type Handlers, openFile } from "./files.ts";

/** An open file outlives its name, so its bytes are fetched before its object goes. */
export async function rescue(volume: Volume, file: File): Promise<void> {
  try {
    await volume.contents.download(file);
  } catch (error) {
    // The last close calls the download off, and another open may have come since.
    if ((error as Error).name === "AbortError") return needsRescue(file) ? rescue(volume, file) : undefined;
    // At ESTALE, its readers have lost it already.
    if (!hasCode(error, "ESTALE")) throw error;
  }
}

export function needsRescue(node: Node | undefined): node is File & { scratch: undefined } {
  return node instanceof File && node.opens > 0 && !node.scratch;
}

export function checkEmpty(directory: Directory): void {
  if (directory.children.size > 0 || directory.hidesKeys) throw errno("ENOTEMPTY");
}

export function nameHandlers(volume: Volume): Handlers {
  const { tree, listings, queue, settings } = volume;

  /** Runs `change` on a directory whose names are known. It returns the keys that it queued, which are then awaited. */
  function changeName({ parent, name, caller }: NameRequest, change: (directory: Directory) => Awaitable<string[]>) {
    volume.checkWritable();
    const directory = tree.directory(parent);
    const apply = () => {
      if (directory.fate) throw errno(directory.fate === "removed" ? "ENOENT" : "ESTALE");
      return change(directory);
    };
    const changed = andThen(waitFor(caller, listings.require(directory)), () =>
      volume.withRoom(caller, () => volume.using(directory, name, caller, apply)),
    );
    return andThen(changed, (keys) => volume.acknowledge(caller, keys));
  }

  /** `enqueue` runs once the node has its name and attributes. */
  function add<Made extends Node>(
    request: NameRequest & { readonly flags?: number },
    mode: number,
    make: (directory: Directory) => Made,
    enqueue: (node: Made) => string[],
  ): Awaitable<Made> {
    const { name, flags = constants.O_EXCL, caller } = request;
    let node: Made;
    const added = changeName(request, (directory) => {
      const isDirectory = typeOf(mode) === FileType.directory;
      volume.checkKey(name, `${directory.key}${name}${isDirectory ? "/" : ""}`);
      // ESTALE makes the kernel look again, and open the file that another writer has made.
      if (directory.children.has(name)) throw errno(flags & constants.O_EXCL ? "EEXIST" : "ESTALE");
      node = make(directory);
      const above = tree.attributesOf(directory);
      const inherits = (above.mode & SET_GID) !== 0;
      node.mark({
        mode: (mode & PERMISSION_BITS) | (inherits && isDirectory ? SET_GID : 0),
        // With `idmap`, the kernel may be unable to name an owner.
        uid: caller.uid === INVALID_UIDGID ? undefined : caller.uid,
        gid: inherits ? above.gid : caller.gid === INVALID_UIDGID ? undefined : caller.gid,
        atime: now(),
      });
      node.isDescribed = true;
      tree.attach(node, directory, name);
      volume.touch(node);
      volume.touch(directory);
      return enqueue(node);
    });
    return andThen(added, () => node);
  }

  function newFile(directory: Directory, name: string, content?: Uint8Array): File {
    const file = new File(directory, name);
    const scratch = volume.staging.newFile();
    try {
      if (content) scratch.writeAll(content, 0);
    } catch (error) {
      scratch.disown();
      throw error;
    }
    return Object.assign(file, { scratch, size: content?.length ?? 0, isChanged: true, isNew: true });
  }

  function addClosed(request: NameRequest, mode: number, content?: Uint8Array): Awaitable<Entry> {
    const make = (directory: Directory) =>
      Object.assign(newFile(directory, request.name, content), { type: typeOf(mode) });
    const made = add(request, mode, make, (file) => {
      volume.seal(file);
      volume.tidy(file);
      return [file.key];
    });
    return andThen(made, (file) => tree.entryOf(file));
  }

  function remove(directory: Directory, node: Node): string[] {
    if (directory.children.get(node.name) !== node) throw errno("ESTALE");
    const { key } = node;
    node.mark({ ctime: now() });
    tree.drop(node, "removed");
    volume.touch(directory);
    const [marker] = volume.preserve(directory);
    queue.add(key, node.stored ?? null, { type: "delete", after: undefined });
    return marker === undefined ? [key] : [key, marker];
  }

  function childOf(directory: Directory, name: string): Node {
    const node = directory.children.get(name);
    if (!node) throw errno("ENOENT");
    return node;
  }

  function entryFor(directory: Directory, name: string, caller: Caller): Awaitable<Entry | undefined> {
    const node = directory.children.get(name);
    const described = node && listings.describe(node);
    return described
      ? andThen(waitFor(caller, described), () => entryFor(directory, name, caller))
      : node && tree.entryOf(node);
  }

  function listed(node: Node): DirectoryEntry {
    const isKnown = node.isDescribed || !settings.metadata || node instanceof Directory;
    return { name: node.name, mode: isKnown ? node.type : undefined, ino: tree.numberOf(node) };
  }

  return {
    lookup({ parent, name, caller }) {
      if (Buffer.byteLength(name) > LONGEST_NAME && name.isWellFormed()) throw errno("ENAMETOOLONG");
      const directory = tree.directory(parent);
      if (directory.fate === "superseded") throw errno("ESTALE");
      return andThen(waitFor(caller, listings.refresh(directory)), () => entryFor(directory, name, caller));
    },

    recall: ({ parent, name }) => tree.directory(parent).children.get(name)?.inode || undefined,

    forget: ({ inode }) => tree.forget(inode),

    readdir({ inode, caller }) {
      const directory = tree.directory(inode);
      return andThen(waitFor(caller, listings.read(directory)), () => Array.from(directory.children.values(), listed));
    },

    readdirplus({ inode, entries, caller }) {
      const { children } = tree.directory(inode);
      const nodes = () => entries.map(({ name }) => children.get(name));
      const describing = nodes().flatMap((node) => (node && listings.describe(node)) ?? []);
      const isReady = (node: Node | undefined): node is Node =>
        node !== undefined && (node.isDescribed || !settings.metadata);
      return andThen(describing.length > 0 ? waitFor(caller, Promise.allSettled(describing)) : undefined, () =>
        nodes().map((node) => (isReady(node) ? tree.entryOf(node) : undefined)),
      );
    },

    readlink({ inode, caller }) {
      const file = tree.file(inode);
      if (file.type !== FileType.symlink) throw errno("EINVAL");
      const read = () =>
        andThen(volume.contents.download(file), (scratch) => decodeName(scratch.read(Buffer.alloc(file.size), 0)));
      return waitFor(caller, volume.holding(file, read));
    },

    create(request) {
      const { name, mode, flags, caller } = request;
      const made = add(
        request,
        mode,
        (directory) => newFile(directory, name),
        () => [],
      );
      // Even one that is opened to be read must be stored when it is closed.
      return andThen(made, (file) => ({
        entry: tree.entryOf(file),
        handle: openFile(volume, file, flags | constants.O_WRONLY, caller),
      }));
    },

    mknod(request) {
      volume.checkWritable();
      if (typeOf(request.mode) !== FileType.file) throw errno("EPERM");
      return addClosed(request, request.mode);
    },

    symlink(request) {
      volume.checkWritable();
      if (!settings.metadata) throw errno("EOPNOTSUPP");
      return addClosed(request, FileType.symlink | 0o777, encodeName(request.target));
    },

    mkdir(request) {
      const make = (parent: Directory) => {
        const time = performance.now();
        return Object.assign(new Directory(parent, request.name), { listedAt: time, mergedAt: time });
      };
      const made = add(request, request.mode, make, (directory) => [volume.queueMarker(directory)]);
      return andThen(made, (directory) => tree.entryOf(directory));
    },

    unlink: (request) =>
      changeName(request, (directory) => {
        const node = childOf(directory, request.name);
        if (node instanceof Directory) throw errno("EISDIR");
        const rescued = needsRescue(node) ? waitFor(request.caller, rescue(volume, node)) : undefined;
        return andThen(rescued, () => remove(directory, node));
      }),

    rmdir: (request) =>
      changeName(request, (directory) => {
        const node = childOf(directory, request.name);
        if (node instanceof File) throw errno("ENOTDIR");
        return andThen(waitFor(request.caller, listings.refresh(node)), () => {
          checkEmpty(node);
          return remove(directory, node);
        });
      }),

    async fsyncdir({ inode, caller }) {
      const directory = tree.directory(inode);
      await volume.showingProgress(() => waitFor(caller, volume.finishAll(directory.key)));
      // What the store refused in the background is told once.
      const { failure } = directory;
      directory.failure = undefined;
      if (failure) throw failure;
    },
  };
}
