// The trace file: writing one from a live mount, and reading one back.
export {
  decodeTrace,
  type NotificationEvent,
  type RecordEvent,
  type ReplyEvent,
  type RequestEvent,
  TraceDecoder,
  type TraceEvent,
  type UnknownEvent,
} from "./events.ts";
export { causeOf, Input, isSameFile } from "./input.ts";
export { ARCHITECTURE_NAME, encodeHeader, FORMAT_VERSION, MAGIC } from "./layout.ts";
export { Output } from "./output.ts";
export { TraceReader } from "./reader.ts";
export * from "./record.ts";
export { startRecorder } from "./recorder.ts";
export { MAX_WAITING, MAX_WAITING_BYTES, unpinned } from "./waiting.ts";
export { encodeRecord, writeTrace } from "./writer.ts";
