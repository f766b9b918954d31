import { constants } from "node:fs";
import { nameLength } from "../../../protocol/names.ts";
import { FileType, now } from "../../filesystem/attributes.ts";
import { type Awaitable, andFinally, andThen, attempt } from "../../filesystem/awaitable.ts";
import { errno } from "../../filesystem/errors.ts";
import type {
  PathAttributes,
  PathFilesystem,
  PathRequest,
  PathRequestOf,
} from "../../filesystem/paths/path-filesystem.ts";
import { FileNode, GeneratedDirectory, type Node, SymlinkNode } from "./nodes.ts";
import { likeliestOpen, OpenFile, SharedFile } from "./open-file.ts";
import { type Found, Resolver } from "./resolver.ts";

const { O_RDWR, O_WRONLY } = constants;

interface Times {
  readonly atime: bigint;
  readonly mtime: bigint;
  readonly ctime: bigint;
}

/** The times of writable files. They go by path, since a generated directory makes its nodes anew. */
class FileTimes {
  readonly #changed = new Map<string, Times>();
  readonly #created = now();

  of(path: string): Times {
    return this.#changed.get(path) ?? { atime: this.#created, mtime: this.#created, ctime: this.#created };
  }

  set(path: string, atime: bigint | undefined, mtime: bigint | undefined): void {
    const old = this.of(path);
    this.#changed.set(path, { atime: atime ?? old.atime, mtime: mtime ?? old.mtime, ctime: now() });
  }

  forget(path: string): void {
    this.#changed.delete(path);
  }
}

function modeOf(node: Node): number {
  if (node instanceof FileNode) return FileType.file | node.mode;
  return node instanceof SymlinkNode ? FileType.symlink | 0o777 : FileType.directory | 0o555;
}

function isConstant(node: FileNode, changeable: boolean): boolean {
  return !changeable && !node.write && typeof node.content !== "function";
}

export function treeHandlers(root: Node): PathFilesystem<OpenFile, undefined> {
  const resolver = new Resolver(root);
  const files = new Map<string, SharedFile>();
  const times = new FileTimes();

  function withNode<Result>(request: PathRequest, use: (found: Found) => Awaitable<Result>): Awaitable<Result> {
    return andThen(resolver.find(request), (found) => {
      if (!found) throw errno("ENOENT");
      return use(found);
    });
  }

  function attributesOf(
    { node, changeable }: Found,
    { path, handle, caller }: PathRequestOf<"getattr", OpenFile>,
  ): Awaitable<PathAttributes> {
    const mode = modeOf(node);
    if (!(node instanceof FileNode)) return { mode, size: node instanceof SymlinkNode ? nameLength(node.target) : 0 };
    // A writable file keeps one inode, on which the kernel can hold locks. Each lookup of another gives a new one.
    const open = node.write
      ? (handle?.size ?? likeliestOpen(files.get(path)?.opens ?? [], caller)?.size)
      : handle?.size;
    return andThen(open ?? node.sizeFor({ path, caller }), (size) => {
      if (isConstant(node, changeable)) return { mode, size };
      return node.write
        ? { mode, size, attrTimeout: 0, ...times.of(path) }
        : { mode, size, attrTimeout: 0, entryTimeout: 0 };
    });
  }

  function openFile({ node, changeable }: Found, request: PathRequest, writable: boolean): OpenFile {
    if (!(node instanceof FileNode)) throw errno("ESTALE");
    if (writable && !node.write) throw errno("EACCES");
    const shared = files.get(request.path) ?? new SharedFile();
    const file = new OpenFile({ node, changeable }, shared, request, writable);
    files.set(request.path, shared);
    shared.opens.add(file);
    return file;
  }

  function forget(file: OpenFile): void {
    if (file.writable) resolver.outdate();
    file.shared.opens.delete(file);
    if (file.shared.opens.size === 0) files.delete(file.path);
  }

  function finish(file: OpenFile, work: () => Awaitable<unknown>): Awaitable<unknown> {
    return andFinally(work, () => forget(file));
  }

  function truncate(request: PathRequestOf<"setattr", OpenFile>, size: number): Awaitable<unknown> {
    const { path, handle, caller } = request;
    if (handle) return handle.truncate(size, caller);
    // O_TRUNC comes without a handle, as the next request of the thread that opened.
    const opens = [...(files.get(path)?.opens ?? [])];
    const justOpened = opens.findLast((open) => open.writable && !open.used && open.opener.pid === caller.pid);
    if (justOpened && size === 0) return justOpened.truncateOnOpen();
    return withNode(request, (found) => {
      const file = openFile(found, request, true);
      return finish(file, () => andThen(file.truncate(size, caller), () => file.save(caller)));
    });
  }

  return {
    init({ writebackCache }) {
      if (writebackCache) throw new Error("tree cannot use the writeback cache, under which the kernel decides sizes");
    },

    getattr(request) {
      const { path, handle } = request;
      // An open file stays what it was, whatever its directory has become.
      if (handle) return attributesOf(handle, { ...request, path: handle.path });
      if (path === "") return undefined;
      return andThen(resolver.find(request), (found) => (found ? attributesOf(found, request) : times.forget(path)));
    },

    setattr(request) {
      const { path, mode, uid, gid, size, atime, mtime } = request;
      if (mode !== undefined || uid !== undefined || gid !== undefined) throw errno("EPERM");
      if (size !== undefined) return andThen(truncate(request, size), () => times.set(path, atime, mtime ?? now()));
      return withNode(request, ({ node }) => {
        if (!(node instanceof FileNode && node.write)) throw errno("EPERM");
        times.set(path, atime, mtime);
      });
    },

    readlink: (request) =>
      withNode(request, ({ node }) => {
        if (!(node instanceof SymlinkNode)) throw errno("EINVAL");
        return node.target;
      }),

    readdir: (request) =>
      withNode(request, ({ node }) =>
        andThen(node instanceof GeneratedDirectory ? resolver.generate(node, request) : node, (entries) => {
          if (!(entries instanceof Map)) throw errno("ENOTDIR");
          return Array.from(entries, ([name, child]) => ({ name, mode: modeOf(child) }));
        }),
      ),

    open: (request) =>
      withNode(request, (found) => {
        const handle = openFile(found, request, (request.flags & (O_WRONLY | O_RDWR)) !== 0);
        const constant = isConstant(handle.node, handle.changeable);
        const load = () => (request.flags & O_WRONLY ? undefined : handle.load(request.caller));
        return attempt(
          load,
          () => ({ handle, directIo: !constant, keepCache: constant }),
          (error) => {
            forget(handle);
            throw error;
          },
        );
      }),

    read: ({ handle, offset, size, caller }) => handle.read(offset, size, caller),
    write: ({ handle, data, offset, append, caller }) =>
      andThen(handle.write(data, append ? undefined : offset, caller), () => times.set(handle.path, undefined, now())),
    flush: ({ handle, caller }) => handle.flush(caller),
    fsync: ({ handle, caller }) => handle.save(caller),
    // A release has no caller of its own.
    release: ({ handle }) => finish(handle, () => handle.save(handle.opener)),
  };
}
