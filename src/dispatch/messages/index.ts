// The bytes of requests and replies, and the memory that they lie in.
export * from "./channel.ts";
export { Loans } from "./loans.ts";
export { Message } from "./message.ts";
export { BufferPool, requestCapacity } from "./pool.ts";
export { MAX_REPLY_BODY, ReplyWriter } from "./reply-writer.ts";
export * from "./results.ts";
