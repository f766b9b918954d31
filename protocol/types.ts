// The types of decoded messages and of the encoders' input, derived from the message table.
import type { Extension } from "./extensions.ts";
import type { Fields } from "./fields.ts";
import type { NotificationName, notifications, Operation, operations } from "./messages.ts";
import type { TailKind, TailValue } from "./tails.ts";

type Table = typeof operations;

type Parts<Shape> = Shape extends unknown
  ? {
      -readonly [Key in Exclude<keyof Shape, "trailing">]: Shape[Key] extends TailKind
        ? TailValue<Shape[Key]>
        : Fields<Shape[Key]>;
    } & ("trailing" extends keyof Shape ? Trailing : unknown) &
      ("body" extends keyof Shape ? BodySize : unknown)
  : never;

interface Trailing {
  /** Bytes that the receiver ignores, if there are any. */
  trailing?: Uint8Array;
}

interface BodySize {
  /** The bytes that `body` takes on the wire, if that is not usual for the dialect. */
  bodySize?: number;
}

/** Everything is optional, and a 64-bit field also takes a safe integer. */
type Input<Value> = Value extends bigint
  ? bigint | number
  : Value extends Uint8Array | string | number | boolean | undefined
    ? Value
    : Value extends readonly (infer Item)[]
      ? readonly Input<Item>[]
      : { readonly [Key in keyof Value]?: Input<Value[Key]> };

interface RequestHeader {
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
}

type RequestTag<Name> = Name extends "UNKNOWN" ? { operation: Name; opcode: number } : { operation: Name };

/** A decoded request. `Request<"READ">` is one kind of it. */
export type Request<Name extends Operation = Operation> = Name extends unknown
  ? RequestTag<Name> & RequestHeader & Parts<Table[Name]["request"]>
  : never;

export type RequestInput<Name extends Operation = Operation> = Name extends unknown
  ? RequestTag<Name> & Input<RequestHeader & Parts<Table[Name]["request"]>>
  : never;

type ReplyShape<Name extends Operation> = Table[Name][keyof Table[Name] & ("reply" | "probeReply" | "retryReply")];

export type SuccessfulReply<Name extends Operation = Operation> = Name extends unknown
  ? { operation: Name; unique: bigint; errno?: undefined } & Parts<ReplyShape<Name>>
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

export type ReplyInput<Name extends Operation = Operation> = Input<Reply<Name>>;

type NotificationTag<Name> = Name extends "UNKNOWN" ? { notification: Name; code: number } : { notification: Name };

/** A decoded notification. */
export type Notification<Name extends NotificationName = NotificationName> = Name extends unknown
  ? NotificationTag<Name> & Parts<(typeof notifications)[Name]>
  : never;

export type NotificationInput<Name extends NotificationName = NotificationName> = Name extends unknown
  ? NotificationTag<Name> & Input<Parts<(typeof notifications)[Name]>>
  : never;
