// Calls on a name in an open directory. Names are C strings, and a failure is a negative errno.

import { Struct } from "typed-struct";
import { OpenFlag } from "../../protocol/call-flags.ts";
import { Errno } from "../../protocol/errno.ts";
import { bind } from "./native.ts";
import { cString } from "./strings.ts";
import { bindSyscall } from "./syscall.ts";

export const AT_FDCWD = -100;
export const AtFlag = {
  SYMLINK_NOFOLLOW: 0x100,
  REMOVEDIR: 0x200,
  HANDLE_FID: 0x200,
  SYMLINK_FOLLOW: 0x400,
  NO_AUTOMOUNT: 0x800,
  EMPTY_PATH: 0x1000,
  STATX_FORCE_SYNC: 0x2000,
  STATX_DONT_SYNC: 0x4000,
} as const;

/** With `AtFlag.EMPTY_PATH`, the name of the descriptor itself. */
export const NO_NAME = cString("");
/** The name of a directory within itself. */
export const ITSELF = cString(".");

type At = [directory: number, name: Uint8Array];

const openatCall = bind<[...At, flags: number, mode: number]>("int openat(int, void *, int, unsigned int)");
export const mkdirat = bind<[...At, mode: number]>("int mkdirat(int, void *, unsigned int)");
export const mknodat = bindSyscall<[...At, mode: number, device: number]>("mknodat", "long, void *, long, long");
export const symlinkat = bind<[target: Uint8Array, ...At]>("int symlinkat(void *, int, void *)");
export const linkat = bind<[...At, ...At, flags: number]>("int linkat(int, void *, int, void *, int)");
export const unlinkat = bind<[...At, flags: number]>("int unlinkat(int, void *, int)");
export const renameat2 = bindSyscall<[...At, ...At, flags: number]>("renameat2", "long, void *, long, void *, long");
export const readlinkat = bind<[...At, into: Uint8Array, size: number]>("long readlinkat(int, void *, void *, size_t)");
export const faccessat = bind<[...At, mask: number, flags: number]>("int faccessat(int, void *, int, int)");

/** The descriptor is closed on exec. */
export function openat(directory: number, name: Uint8Array, flags: number, mode = 0): number {
  return openatCall(directory, name, flags | OpenFlag.O_CLOEXEC, mode);
}

const OpenHow = new Struct("open_how").BigUInt64LE("flags").BigUInt64LE("mode").BigUInt64LE("resolve").compile();
const RESOLVE_NO_XDEV = 0x1n;
const RESOLVE_NO_SYMLINKS = 0x4n;
const RESOLVE_BENEATH = 0x8n;

const openat2 = bindSyscall<[...At, how: Uint8Array, size: number]>("openat2", "long, void *, void *, size_t");
const how = Buffer.alloc(OpenHow.baseSize);
Object.assign(new OpenHow(how), {
  flags: BigInt(OpenFlag.O_PATH | OpenFlag.O_NOFOLLOW | OpenFlag.O_CLOEXEC),
  resolve: RESOLVE_BENEATH | RESOLVE_NO_SYMLINKS | RESOLVE_NO_XDEV,
});

/** An O_PATH descriptor for a path that crosses no symlink and no mount. Needs Linux 5.6. */
export function openBeneath(directory: number, path: Uint8Array): number {
  return openat2(directory, path, how, how.length);
}

/** Whether a result of `openBeneath` says that the path leads nowhere, or only through a symlink. */
export function leadsNowhere(result: number): boolean {
  return result === -Errno.ENOENT || result === -Errno.ENOTDIR || result === -Errno.ELOOP;
}

/** A path to exactly the file that a descriptor refers to, even a symlink or a file without a name. */
export function pathOfDescriptor(fd: number): Buffer {
  return cString(`/proc/self/fd/${fd}`);
}
