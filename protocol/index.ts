// fusewire/protocol: the FUSE wire protocol, version 7.45, with no I/O.
export {
  decodeNotification,
  decodeReply,
  decodeRequest,
  encodeNotification,
  encodeReply,
  encodeRequest,
} from "./codec.ts";
export * from "./constants.ts";
export { describeNotification, describeReply, describeRequest } from "./describe.ts";
export { type Dialect, dialectOf } from "./dialect.ts";
export type { DirectoryEntry, DirectoryEntryPlus } from "./dirents.ts";
export { Errno, type ErrnoName, errnoName } from "./errno.ts";
export { ProtocolError } from "./errors.ts";
export type { Extension, SecurityContext } from "./extensions.ts";
export * as layouts from "./layouts/index.ts";
export { type NotificationName, type Operation, type RequestInfo, requestInfo } from "./messages.ts";
export { decodeName, encodeName } from "./names.ts";
export { OpenFlag } from "./open-flags.ts";
export type {
  FailedReply,
  Notification,
  NotificationInput,
  Reply,
  ReplyInput,
  Request,
  RequestInput,
  SuccessfulReply,
} from "./types.ts";
