// The bytes of requests and replies, and the memory that they lie in.
export { type Channel, copyOfReply, type Region, type Reply, regionOf, ViewCache } from "./channel.ts";
export { Loans } from "./loans.ts";
export { Message } from "./message.ts";
export { BufferPool, requestCapacity } from "./pool.ts";
export { MAX_REPLY_BODY, ReplyWriter } from "./reply-writer.ts";
export {
  BadResult,
  badResult,
  checkBytes,
  checkCount,
  checkObject,
  checkText,
  checkU32,
  isU32,
  MAX_NAME_BYTES,
} from "./results.ts";
