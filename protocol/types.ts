// The types of decoded messages and of the encoders' input.
import type { Extension, NotificationParts, OperationParts } from "./part-types.ts";

/** The name of a request, such as "READ". */
export type Operation = keyof OperationParts;
export type NotificationName = keyof NotificationParts;

/** Everything is optional, and a 64-bit field also takes a safe integer. */
type Input<Value> = Value extends bigint
  ? bigint | number
  : Value extends Uint8Array | string | number | boolean | undefined
    ? Value
    : Value extends readonly (infer Item)[]
      ? readonly Input<Item>[]
      : { readonly [Key in keyof Value]?: Input<Value[Key]> };

type RequestHeader = {
  unique: bigint;
  nodeid: bigint;
  uid: number;
  gid: number;
  pid: number;
  /** The header's padding, if it is not 0. */
  padding?: number;
  extensions?: Extension[];
  /** The header does not count the extensions, as before 7.38. */
  uncountedExtensions?: boolean;
};

type RequestTag<Name> = Name extends "UNKNOWN" ? { operation: Name; opcode: number } : { operation: Name };

/** A decoded request. `Request<"READ">` is one kind of it. */
export type Request<Name extends Operation = Operation> = Name extends unknown
  ? RequestTag<Name> & RequestHeader & OperationParts[Name]["request"]
  : never;

/** A request to encode. Missing fields are 0 or empty. */
export type RequestInput<Name extends Operation = Operation> = Name extends unknown
  ? RequestTag<Name> & Input<RequestHeader & OperationParts[Name]["request"]>
  : never;

export type SuccessfulReply<Name extends Operation = Operation> = Name extends unknown
  ? { operation: Name; unique: bigint; errno?: undefined } & OperationParts[Name]["reply"]
  : never;

export interface FailedReply<Name extends Operation = Operation> {
  operation: Name;
  unique: bigint;
  /** Positive, as in `Errno`. The wire holds its negative. */
  errno: number;
}

/** A decoded reply. It succeeded if `errno` is undefined. */
export type Reply<Name extends Operation = Operation> = Name extends unknown
  ? SuccessfulReply<Name> | FailedReply<Name>
  : never;

/** A reply to encode. Missing fields are 0 or empty. */
export type ReplyInput<Name extends Operation = Operation> = Input<Reply<Name>>;

type NotificationTag<Name> = Name extends "UNKNOWN" ? { notification: Name; code: number } : { notification: Name };

/** A decoded notification. */
export type Notification<Name extends NotificationName = NotificationName> = Name extends unknown
  ? NotificationTag<Name> & NotificationParts[Name]
  : never;

/** A notification to encode. Missing fields are 0 or empty. */
export type NotificationInput<Name extends NotificationName = NotificationName> = Name extends unknown
  ? NotificationTag<Name> & Input<NotificationParts[Name]>
  : never;
