// What each message holds besides its header, as the codec's users see it. A test holds this equal to the message table.
import type * as Struct from "./struct-types.ts";

export type Dirent = {
  ino: bigint;
  /** The cookie that resumes the listing after this entry. */
  off: bigint;
  type: number;
  name: string;
  /** The bytes after the name, if the server did not clear them. */
  padding?: Uint8Array;
};

export type Direntplus = Dirent & { entry_out: Struct.EntryOut };

export type SecurityContext = {
  /** The extended attribute that is to hold it, such as "security.selinux". */
  name: string;
  data: Uint8Array;
};

/** A record of an unknown type, or with anything in its padding, keeps its type number and its bytes. */
export type Extension =
  | { type: "security"; contexts: SecurityContext[] }
  | { type: "groups"; groups: number[] }
  | { type: number; data: Uint8Array };

type Body<Fields> = {
  body: Fields;
  /** The bytes that `body` takes on the wire, if that is not usual for the dialect. */
  bodySize?: number;
};

type Trailing = {
  /** Bytes that the receiver ignores, if there are any. */
  trailing?: Uint8Array;
};

type Name = { name: string };
type Data = { data: Uint8Array };
type Nothing = Record<never, never>;
/** For a request that gets no reply, `Reply` is `never`. */
type Parts<Request, Reply> = { request: Request; reply: Reply };

export interface OperationParts {
  LOOKUP: Parts<Name, Body<Struct.EntryOut>>;
  FORGET: Parts<Body<Struct.ForgetIn>, never>;
  GETATTR: Parts<Body<Struct.GetattrIn>, Body<Struct.AttrOut>>;
  SETATTR: Parts<Body<Struct.SetattrIn>, Body<Struct.AttrOut>>;
  READLINK: Parts<Nothing, { target: string }>;
  SYMLINK: Parts<Name & { target: string }, Body<Struct.EntryOut>>;
  MKNOD: Parts<Body<Struct.MknodIn> & Name, Body<Struct.EntryOut>>;
  MKDIR: Parts<Body<Struct.MkdirIn> & Name, Body<Struct.EntryOut>>;
  UNLINK: Parts<Name, Nothing>;
  RMDIR: Parts<Name, Nothing>;
  RENAME: Parts<Body<Struct.RenameIn> & Name & { newname: string }, Nothing>;
  LINK: Parts<Body<Struct.LinkIn> & Name, Body<Struct.EntryOut>>;
  OPEN: Parts<Body<Struct.OpenIn>, Body<Struct.OpenOut>>;
  READ: Parts<Body<Struct.ReadIn>, Data>;
  WRITE: Parts<Body<Struct.WriteIn> & Data, Body<Struct.WriteOut>>;
  STATFS: Parts<Nothing, Body<Struct.StatfsOut>>;
  RELEASE: Parts<Body<Struct.ReleaseIn>, Nothing>;
  FSYNC: Parts<Body<Struct.FsyncIn>, Nothing>;
  SETXATTR: Parts<Body<Struct.SetxattrIn> & Name & Data, Nothing>;
  /** A request whose `size` is 0 gets the size alone, here and in LISTXATTR. */
  GETXATTR: Parts<Body<Struct.GetxattrIn> & Name, Data | Body<Struct.GetxattrOut>>;
  LISTXATTR: Parts<Body<Struct.GetxattrIn>, { names: string[] } | Body<Struct.GetxattrOut>>;
  REMOVEXATTR: Parts<Name, Nothing>;
  FLUSH: Parts<Body<Struct.FlushIn>, Nothing>;
  INIT: Parts<Body<Struct.InitIn> & Trailing, Body<Struct.InitOut> & Trailing>;
  OPENDIR: Parts<Body<Struct.OpenIn>, Body<Struct.OpenOut>>;
  READDIR: Parts<Body<Struct.ReadIn>, { entries: Dirent[] } & Trailing>;
  RELEASEDIR: Parts<Body<Struct.ReleaseIn>, Nothing>;
  FSYNCDIR: Parts<Body<Struct.FsyncIn>, Nothing>;
  GETLK: Parts<Body<Struct.LkIn>, Body<Struct.LkOut>>;
  SETLK: Parts<Body<Struct.LkIn>, Nothing>;
  SETLKW: Parts<Body<Struct.LkIn>, Nothing>;
  ACCESS: Parts<Body<Struct.AccessIn>, Nothing>;
  CREATE: Parts<Body<Struct.CreateIn> & Name, Body<Struct.EntryOut> & { open: Struct.OpenOut }>;
  INTERRUPT: Parts<Body<Struct.InterruptIn>, never>;
  BMAP: Parts<Body<Struct.BmapIn>, Body<Struct.BmapOut>>;
  DESTROY: Parts<Nothing, Nothing>;
  /** A reply whose flags hold RETRY has the vectors. */
  IOCTL: Parts<
    Body<Struct.IoctlIn> & Data,
    Body<Struct.IoctlOut> & (Data | { in_iov: Struct.IoctlIovec[]; out_iov: Struct.IoctlIovec[] })
  >;
  POLL: Parts<Body<Struct.PollIn>, Body<Struct.PollOut>>;
  NOTIFY_REPLY: Parts<Body<Struct.NotifyRetrieveIn> & Data, never>;
  BATCH_FORGET: Parts<Body<Struct.BatchForgetIn> & { forgets: Struct.ForgetOne[] }, never>;
  FALLOCATE: Parts<Body<Struct.FallocateIn>, Nothing>;
  READDIRPLUS: Parts<Body<Struct.ReadIn>, { entries: Direntplus[] } & Trailing>;
  RENAME2: Parts<Body<Struct.Rename2In> & Name & { newname: string }, Nothing>;
  LSEEK: Parts<Body<Struct.LseekIn>, Body<Struct.LseekOut>>;
  COPY_FILE_RANGE: Parts<Body<Struct.CopyFileRangeIn>, Body<Struct.WriteOut>>;
  SETUPMAPPING: Parts<Body<Struct.SetupmappingIn>, Nothing>;
  REMOVEMAPPING: Parts<Body<Struct.RemovemappingIn> & { mappings: Struct.RemovemappingOne[] }, Nothing>;
  SYNCFS: Parts<Body<Struct.SyncfsIn>, Nothing>;
  TMPFILE: Parts<Body<Struct.CreateIn> & Name, Body<Struct.EntryOut> & { open: Struct.OpenOut }>;
  STATX: Parts<Body<Struct.StatxIn>, Body<Struct.StatxOut>>;
  COPY_FILE_RANGE_64: Parts<Body<Struct.CopyFileRangeIn>, Body<Struct.CopyFileRangeOut>>;
  CUSE_INIT: Parts<Body<Struct.CuseInitIn>, Body<Struct.CuseInitOut> & { info: string[] }>;
  /** Stands for every other opcode. */
  UNKNOWN: Parts<Data, Data>;
}

export interface NotificationParts {
  POLL: Body<Struct.NotifyPollWakeupOut>;
  INVAL_INODE: Body<Struct.NotifyInvalInodeOut>;
  INVAL_ENTRY: Body<Struct.NotifyInvalEntryOut> & Name;
  STORE: Body<Struct.NotifyStoreOut> & Data;
  RETRIEVE: Body<Struct.NotifyRetrieveOut>;
  DELETE: Body<Struct.NotifyDeleteOut> & Name;
  RESEND: Nothing;
  INC_EPOCH: Nothing;
  PRUNE: Body<Struct.NotifyPruneOut> & { nodeids: bigint[] };
  /** Stands for every other code. */
  UNKNOWN: Data;
}
