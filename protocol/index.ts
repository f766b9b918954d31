// fusewire/protocol: the FUSE wire protocol, version 7.45, with no I/O.

export { OpenFlag } from "./call-flags.ts";
export {
  decodeNotification,
  decodeReply,
  decodeRequest,
  encodeNotification,
  encodeReply,
  encodeRequest,
} from "./codec.ts";
export {
  AttrFlag,
  CuseInitFlag,
  FsyncFlag,
  GetattrFlag,
  INVALID_UIDGID,
  InitFlag,
  InvalEntryFlag,
  IoctlFlag,
  LockFlag,
  NotifyCode,
  Opcode,
  OpenReplyFlag,
  OpenRequestFlag,
  PollFlag,
  ReadFlag,
  ReleaseFlag,
  SetattrFlag,
  SetupmappingFlag,
  SetxattrFlag,
  UNIQUE_RESEND,
  WriteFlag,
} from "./constants.ts";
export { describeNotification, describeReply, describeRequest } from "./describe.ts";
export { type Dialect, dialectOf } from "./dialect.ts";
export { Errno, type ErrnoName, errnoName } from "./errno.ts";
export { ProtocolError } from "./errors.ts";
export { decodeName, encodeName } from "./names.ts";
export type { Extension } from "./part-types.ts";
export type {
  FailedReply,
  Notification,
  NotificationInput,
  NotificationName,
  Operation,
  Reply,
  ReplyInput,
  Request,
  RequestInput,
  SuccessfulReply,
} from "./types.ts";
