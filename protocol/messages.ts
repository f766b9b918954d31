// The message table: what follows the header of each request, reply and notification.
import { Opcode } from "./constants.ts";
import type { Layout } from "./fields.ts";
import * as layouts from "./layouts/index.ts";
import type { TailKind } from "./tails.ts";
import type { NotificationName, Operation } from "./types.ts";

/** The parts of a message in wire order, each under the key it has once decoded. `body` is the fixed struct. */
export interface Shape {
  readonly body?: Layout;
  readonly [key: string]: Layout | TailKind | undefined;
}

export interface OperationEntry {
  readonly request: Shape;
  /** The successful reply. A request that has none is not answered. */
  readonly reply?: Shape;
  /** The reply to a request whose `size` is 0. */
  readonly probeReply?: Shape;
  /** The reply whose flags hold RETRY. */
  readonly retryReply?: Shape;
  /** Makes an inode, and so may carry security contexts. */
  readonly creates?: true;
}

const nothing = {} as const;
const name = { name: "name" } as const;
const data = { data: "bytes" } as const;
const entry = { body: layouts.EntryOut } as const;
const attributes = { body: layouts.AttrOut } as const;
const sizeProbe = { body: layouts.GetxattrOut } as const;
const open = { request: { body: layouts.OpenIn }, reply: { body: layouts.OpenOut } } as const;
const release = { request: { body: layouts.ReleaseIn }, reply: nothing } as const;
const fsync = { request: { body: layouts.FsyncIn }, reply: nothing } as const;
const setLock = { request: { body: layouts.LkIn }, reply: nothing } as const;
const create = {
  request: { body: layouts.CreateIn, name: "name" },
  reply: { body: layouts.EntryOut, open: layouts.OpenOut },
  creates: true,
} as const;

export const operations = {
  LOOKUP: { request: name, reply: entry },
  FORGET: { request: { body: layouts.ForgetIn } },
  GETATTR: { request: { body: layouts.GetattrIn }, reply: attributes },
  SETATTR: { request: { body: layouts.SetattrIn }, reply: attributes },
  READLINK: { request: nothing, reply: { target: "text" } },
  SYMLINK: { request: { name: "name", target: "name" }, reply: entry, creates: true },
  MKNOD: { request: { body: layouts.MknodIn, name: "name" }, reply: entry, creates: true },
  MKDIR: { request: { body: layouts.MkdirIn, name: "name" }, reply: entry, creates: true },
  UNLINK: { request: name, reply: nothing },
  RMDIR: { request: name, reply: nothing },
  RENAME: { request: { body: layouts.RenameIn, name: "name", newname: "name" }, reply: nothing },
  LINK: { request: { body: layouts.LinkIn, name: "name" }, reply: entry },
  OPEN: open,
  READ: { request: { body: layouts.ReadIn }, reply: data },
  WRITE: { request: { body: layouts.WriteIn, data: "sizedBytes" }, reply: { body: layouts.WriteOut } },
  STATFS: { request: nothing, reply: { body: layouts.StatfsOut } },
  RELEASE: release,
  FSYNC: fsync,
  SETXATTR: { request: { body: layouts.SetxattrIn, name: "name", data: "sizedBytes" }, reply: nothing },
  GETXATTR: { request: { body: layouts.GetxattrIn, name: "name" }, reply: data, probeReply: sizeProbe },
  LISTXATTR: { request: { body: layouts.GetxattrIn }, reply: { names: "names" }, probeReply: sizeProbe },
  REMOVEXATTR: { request: name, reply: nothing },
  FLUSH: { request: { body: layouts.FlushIn }, reply: nothing },
  INIT: {
    request: { body: layouts.InitIn, trailing: "trailing" },
    reply: { body: layouts.InitOut, trailing: "trailing" },
  },
  OPENDIR: open,
  READDIR: { request: { body: layouts.ReadIn }, reply: { entries: "dirents", trailing: "trailing" } },
  RELEASEDIR: release,
  FSYNCDIR: fsync,
  GETLK: { request: { body: layouts.LkIn }, reply: { body: layouts.LkOut } },
  SETLK: setLock,
  SETLKW: setLock,
  ACCESS: { request: { body: layouts.AccessIn }, reply: nothing },
  CREATE: create,
  INTERRUPT: { request: { body: layouts.InterruptIn } },
  BMAP: { request: { body: layouts.BmapIn }, reply: { body: layouts.BmapOut } },
  DESTROY: { request: nothing, reply: nothing },
  IOCTL: {
    request: { body: layouts.IoctlIn, data: "ioctlInput" },
    reply: { body: layouts.IoctlOut, data: "bytes" },
    retryReply: { body: layouts.IoctlOut, in_iov: "inVectors", out_iov: "outVectors" },
  },
  POLL: { request: { body: layouts.PollIn }, reply: { body: layouts.PollOut } },
  NOTIFY_REPLY: { request: { body: layouts.NotifyRetrieveIn, data: "sizedBytes" } },
  BATCH_FORGET: { request: { body: layouts.BatchForgetIn, forgets: "forgets" } },
  FALLOCATE: { request: { body: layouts.FallocateIn }, reply: nothing },
  READDIRPLUS: { request: { body: layouts.ReadIn }, reply: { entries: "direntsPlus", trailing: "trailing" } },
  RENAME2: { request: { body: layouts.Rename2In, name: "name", newname: "name" }, reply: nothing },
  LSEEK: { request: { body: layouts.LseekIn }, reply: { body: layouts.LseekOut } },
  COPY_FILE_RANGE: { request: { body: layouts.CopyFileRangeIn }, reply: { body: layouts.WriteOut } },
  SETUPMAPPING: { request: { body: layouts.SetupmappingIn }, reply: nothing },
  REMOVEMAPPING: { request: { body: layouts.RemovemappingIn, mappings: "mappings" }, reply: nothing },
  SYNCFS: { request: { body: layouts.SyncfsIn }, reply: nothing },
  TMPFILE: create,
  STATX: { request: { body: layouts.StatxIn }, reply: { body: layouts.StatxOut } },
  COPY_FILE_RANGE_64: { request: { body: layouts.CopyFileRangeIn }, reply: { body: layouts.CopyFileRangeOut } },
  CUSE_INIT: { request: { body: layouts.CuseInitIn }, reply: { body: layouts.CuseInitOut, info: "names" } },
  /** Stands for every other opcode. */
  UNKNOWN: { request: data, reply: data },
} as const satisfies Record<Operation, OperationEntry>;

export const notifications = {
  POLL: { body: layouts.NotifyPollWakeupOut },
  INVAL_INODE: { body: layouts.NotifyInvalInodeOut },
  INVAL_ENTRY: { body: layouts.NotifyInvalEntryOut, name: "countedName" },
  STORE: { body: layouts.NotifyStoreOut, data: "sizedBytes" },
  RETRIEVE: { body: layouts.NotifyRetrieveOut },
  DELETE: { body: layouts.NotifyDeleteOut, name: "countedName" },
  RESEND: nothing,
  INC_EPOCH: nothing,
  PRUNE: { body: layouts.NotifyPruneOut, nodeids: "nodeids" },
  /** Stands for every other code. */
  UNKNOWN: data,
} as const satisfies Record<NotificationName, Shape>;

export interface RequestInfo {
  readonly name: Exclude<Operation, "UNKNOWN">;
  readonly opcode: number;
  /** Bytes of the fixed request struct in 7.45, or 0 if there is none. */
  readonly fixedSize: number;
  /** Whether the kernel waits for a reply. */
  readonly answered: boolean;
}

const infoByOpcode = new Map<number, RequestInfo>();
for (const name of Object.keys(operations) as Operation[]) {
  if (name === "UNKNOWN") continue;
  const { request, reply }: OperationEntry = operations[name];
  const opcode = Opcode[name];
  infoByOpcode.set(opcode, { name, opcode, fixedSize: request.body?.baseSize ?? 0, answered: reply !== undefined });
}

/** What the table says of an opcode, or undefined if protocol 7.45 has no such request. */
export function requestInfo(opcode: number): RequestInfo | undefined {
  return infoByOpcode.get(opcode);
}
