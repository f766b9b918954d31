import { inspect } from "node:util";
import { ACCESS_MODE_MASK, OpenFlag } from "../../protocol/call-flags.ts";
import { FileType } from "../filesystem/attributes.ts";
import { truncate } from "./attributes.ts";
import { CallError, unless } from "./errors.ts";
import { FileHandle } from "./file-handle.ts";
import type { Inode } from "./inodes.ts";
import { enterNew, UMASK } from "./names.ts";
import { Access, type Syscall } from "./syscall.ts";

const { O_RDONLY, O_WRONLY, O_RDWR, O_CREAT, O_EXCL, O_TRUNC, O_APPEND, O_NOCTTY, O_DIRECTORY, O_NOFOLLOW } = OpenFlag;

export function flagsFrom(flags: string | number): number {
  if (typeof flags === "number") return flags;
  if (!/^(r|[wa]x?)\+?$/.test(flags)) {
    throw new TypeError(`flags are a number or one of r, w, wx, a and ax, with or without +, not ${inspect(flags)}`);
  }
  const access = flags.endsWith("+") ? O_RDWR : flags === "r" ? O_RDONLY : O_WRONLY;
  if (flags.startsWith("r")) return access;
  return access | O_CREAT | (flags.startsWith("w") ? O_TRUNC : O_APPEND) | (flags.includes("x") ? O_EXCL : 0);
}

export async function open(call: Syscall, path: string, flags: number, mode: number): Promise<FileHandle> {
  const follow = !(flags & O_NOFOLLOW);
  if (!(flags & O_CREAT)) return openExisting(call, path, await call.find(path, follow), flags);
  const place = await call.walk(path, follow && !(flags & O_EXCL) ? "follow" : "look up");
  const { parent, name } = place;
  if (name === undefined || place.wantsDirectory) throw new CallError("EISDIR", "is a directory");
  const found =
    place.inode ??
    (await call.locked(
      [parent],
      // Another call may have made the name while this one waited for the lock.
      async () =>
        (parent.children.has(name) && (await call.lookup(parent, name))) ||
        create(call, path, parent, name, flags, mode),
    ));
  if (found instanceof FileHandle) return found;
  if (flags & O_EXCL) throw new CallError("EEXIST", "the name exists");
  return openExisting(call, path, found, flags);
}

async function create(call: Syscall, path: string, parent: Inode, name: string, flags: number, permissions: number) {
  call.permit(parent, Access.write);
  const body = { mode: FileType.file | (permissions & 0o7777), umask: UMASK };
  const request = { operation: "CREATE", name, body: { ...body, flags: flags & ~O_NOCTTY } } as const;
  const created = await unless(call.send(parent, request), "ENOSYS");
  const entry = created ?? (await call.send(parent, { operation: "MKNOD", name, body }));
  const inode = enterNew(call, parent, name, FileType.file, entry.body);
  return created ? new FileHandle(call, path, inode, flags, created.open) : sendOpen(call, path, inode, flags);
}

async function sendOpen(call: Syscall, path: string, inode: Inode, flags: number): Promise<FileHandle> {
  const body = { flags: flags & ~(O_CREAT | O_EXCL | O_NOCTTY | O_TRUNC) };
  const reply = await call.send(inode, { operation: inode.isDirectory ? "OPENDIR" : "OPEN", body });
  return new FileHandle(call, path, inode, flags, reply.body);
}

async function openExisting(call: Syscall, path: string, inode: Inode, flags: number): Promise<FileHandle> {
  const access = flags & ACCESS_MODE_MASK;
  const writes = access !== O_RDONLY || (flags & O_TRUNC) !== 0;
  if (flags & O_DIRECTORY && !inode.isDirectory) throw new CallError("ENOTDIR", "not a directory");
  if (inode.type === FileType.symlink) throw new CallError("ELOOP", "is a symbolic link");
  if (inode.isDirectory && (writes || flags & O_CREAT)) throw new CallError("EISDIR", "is a directory");
  if (!inode.isDirectory && inode.type !== FileType.file) {
    throw new CallError("ENXIO", "the kernel serves pipes, sockets and devices without the filesystem");
  }
  call.permit(inode, (access === O_WRONLY ? 0 : Access.read) | (writes ? Access.write : 0));
  const file = await sendOpen(call, path, inode, flags);
  try {
    if (flags & O_TRUNC) await truncate(call, inode, 0);
  } catch (error) {
    await FileHandle.release(file);
    throw error;
  }
  return file;
}
