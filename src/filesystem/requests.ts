// What handlers receive and return. Inode and path filesystems share these, adding how the file is named.
import type { Entry } from "./attributes.ts";
import type { Notify } from "./notify.ts";

/** The process behind a request. It stays valid after an `await`. */
export interface Caller {
  /** On a mount with `idmap`, this and `gid` are 4294967295 in every request that creates nothing. */
  readonly uid: number;
  readonly gid: number;
  /** The calling thread's id, or 0 where the kernel acts alone, as in a release or a delayed write. */
  readonly pid: number;
  /** Aborts when the caller is interrupted, as by Ctrl-C, or the mount ends. Its reason is an EINTR error. */
  readonly signal: AbortSignal;
}

export interface Request {
  readonly caller: Caller;
}

export interface InodeRequest extends Request {
  readonly inode: number;
}

/** A request about one name in a directory. */
export interface NameRequest extends Request {
  readonly parent: number;
  readonly name: string;
}

export interface WithHandle<Handle> {
  /** What `open`, `create` or `opendir` returned as `handle`. */
  readonly handle: Handle;
}

export interface MaybeWithHandle<Handle> {
  /** The open file that the call was made on, where the kernel says. It does not for fstat(2) or fchmod(2). */
  readonly handle: Handle | undefined;
}

export interface ModeFields {
  /** Type and permission bits. The caller's umask is already applied. */
  readonly mode: number;
  /** The caller's umask. Every request from the kernel has it. */
  readonly umask?: number | undefined;
  /** With `posixAcl`, the mode that the caller asked for. It counts where a default ACL takes the umask's place. */
  readonly unmaskedMode?: number | undefined;
}

export interface MknodFields extends ModeFields {
  readonly rdev: number;
}

export interface OpenFields {
  /** The flags of open(2), as in `fs.constants`. */
  readonly flags: number;
}

/** How an open file behaves. */
export interface Opened<Handle> {
  /** Any value. Requests on this open file carry it, up to and including `release`. */
  readonly handle?: Handle;
  /** Bypass the page cache: each read and write reaches you, whatever the file's size says. Default false. */
  readonly directIo?: boolean | undefined;
  /** Keep what the kernel cached under earlier opens. Default false. */
  readonly keepCache?: boolean | undefined;
  /** Refuse lseek(2) and positioned reads, as a pipe does. Default false. */
  readonly nonSeekable?: boolean | undefined;
  /** Let the kernel send direct writes to one file side by side. Default false. */
  readonly parallelWrites?: boolean | undefined;
  /**
   * The descriptor of a regular host file with the same content. On a mount with `passthrough`, reads, writes and
   * mmap then go straight to that file. While an inode is open, its first open decides. Default: none.
   */
  readonly backingFd?: number | undefined;
}

/** How an open directory behaves. */
export interface OpenedDirectory<Handle> {
  readonly handle?: Handle;
  /** Let the kernel keep the listing until the directory changes or is invalidated. Default false. */
  readonly keepCache?: boolean | undefined;
}

export interface Created<Handle> extends Opened<Handle> {
  readonly entry: Entry;
}

/** Each field is undefined unless it is to change. */
export interface SetattrFields {
  /** Permission bits only. */
  readonly mode: number | undefined;
  readonly uid: number | undefined;
  readonly gid: number | undefined;
  readonly size: number | undefined;
  /** Nanoseconds since 1970. */
  readonly atime: bigint | undefined;
  readonly mtime: bigint | undefined;
  /** Sent only with the writeback cache. */
  readonly ctime: bigint | undefined;
  /** The caller asked for the current time, which `atime` then holds. */
  readonly atimeIsNow: boolean;
  readonly mtimeIsNow: boolean;
  /** Nobody asked for `mode`: it clears set-id bits for a write or chown, so the caller need not own the file. */
  readonly clearsSetId?: boolean | undefined;
}

export interface RenameFields {
  /** Fail with EEXIST if the new name exists. */
  readonly noReplace: boolean;
  /** Swap the two names, which must both exist. */
  readonly exchange: boolean;
  /** Leave a whiteout (character device 0:0) at the old name. */
  readonly whiteout: boolean;
}

export interface ReadFields {
  readonly offset: number;
  readonly size: number;
  /** Lends `size` uninitialised bytes to fill and return. The library takes them back after the reply. */
  readonly allocate: () => Buffer;
}

/** Bytes, or a list of them. They reach the kernel before the next handler runs, and are not copied above 4 KiB. */
export type ReadResult = Uint8Array | readonly Uint8Array[];

export interface WriteFields {
  readonly offset: number;
  /** A view of the buffer that the kernel filled. Valid until the handler settles: copy what you keep. */
  readonly data: Buffer;
  /** The data belongs at the end of the file, as with O_APPEND. `offset` is then its end, as far as the kernel knows. */
  readonly append: boolean;
}

export interface FsyncFields {
  /** As fdatasync(2): attributes that do not affect reading may stay unwritten. */
  readonly dataOnly: boolean;
}

export interface FallocateFields {
  readonly offset: number;
  readonly length: number;
  /** Leave the file's size as it is. */
  readonly keepSize: boolean;
  /** Free the range, which then reads as zeros. Always comes with `keepSize`. */
  readonly punchHole: boolean;
  /** Zero the range and keep it allocated. */
  readonly zeroRange: boolean;
}

export interface LseekFields {
  readonly offset: number;
  readonly find: "data" | "hole";
}

export interface CopyFields<Handle> {
  readonly offset: number;
  readonly targetHandle: Handle;
  readonly targetOffset: number;
  readonly length: number;
}

export interface XattrFields {
  /** The attribute's full name, such as `user.colour`. */
  readonly name: string;
}

export interface SetxattrFields extends XattrFields {
  /** Valid until the handler settles: copy what you keep. */
  readonly value: Buffer;
  /** Fail with EEXIST if the attribute exists. */
  readonly mustCreate: boolean;
  /** Fail with ENODATA unless it exists. */
  readonly mustReplace: boolean;
}

export type LockType = "read" | "write" | "unlock";

/** A POSIX lock on a range of bytes. */
export interface Lock {
  readonly type: LockType;
  readonly start: number;
  /** The last byte, or Infinity for a lock to the end of the file. */
  readonly end: number;
  /** The process to report as the holder. */
  readonly pid: number;
}

export interface OwnerFields {
  /** Who holds the lock. Locks of one owner never conflict with each other. */
  readonly owner: bigint;
}

export interface WaitFields {
  /** Wait for a conflicting lock to go, watching `caller.signal`. Otherwise fail with EAGAIN. */
  readonly wait: boolean;
}

export interface FlockFields extends OwnerFields, WaitFields {
  readonly type: LockType;
}

export interface PollFields {
  /** The events of poll(2) that the caller waits for. */
  readonly events: number;
  /** Present if the caller will sleep: pass it to `notify.wakePoll` once the file is ready. */
  readonly pollHandle: bigint | undefined;
}

export interface IoctlFields {
  readonly command: number;
  /** The raw third argument of ioctl(2). */
  readonly argument: bigint;
  /** The bytes that the command's number says go in. Valid until the handler settles. */
  readonly input: Buffer;
  /** The most bytes that may come back. */
  readonly outputSize: number;
}

export interface IoctlResult {
  /** What ioctl(2) returns. Default 0. */
  readonly result?: number | undefined;
  readonly output?: Uint8Array | undefined;
}

export interface AccessFields {
  /** R_OK, W_OK and X_OK from `fs.constants`, or 0 to ask whether the file exists. */
  readonly mask: number;
}

/** What was agreed with the kernel. */
export interface Connection {
  /** The minor version of protocol 7 in use. */
  readonly protocolMinor: number;
  /** The most bytes in one write. */
  readonly maxWrite: number;
  /** The kernel gathers writes, and owns each file's size and modification time. */
  readonly writebackCache: boolean;
  /** Users other than the one who mounted may call. */
  readonly allowOther: boolean;
  /** The kernel checks modes, owners and ACLs. Every mount gives this field and the next two. */
  readonly defaultPermissions?: boolean | undefined;
  /** When reading is to move a file's access time, as given when mounting. */
  readonly atime?: "relatime" | "noatime" | "strictatime" | undefined;
  /** Listing a directory follows that rule too. If false, it moves no time. */
  readonly diratime?: boolean | undefined;
  /** The same as on the mount. Keep it to tell the kernel of changes. */
  readonly notify: Notify;
}
