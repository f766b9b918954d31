// Brings a recorded exchange into the layouts and conventions of the live connection.

import { localOpenFlags } from "../../../protocol/call-flags.ts";
import { decodeReply, decodeRequest, encodeReply, encodeRequest } from "../../../protocol/codec.ts";
import { KERNEL_MINOR_VERSION, Opcode } from "../../../protocol/constants.ts";
import { type Dialect, dialectOf } from "../../../protocol/dialect.ts";
import { ProtocolError } from "../../../protocol/errors.ts";
import { GetxattrOut } from "../../../protocol/layouts/attributes.ts";
import { OpenIn } from "../../../protocol/layouts/files.ts";
import { type OperationEntry, operations } from "../../../protocol/messages.ts";
import type { ReplyInput, Request } from "../../../protocol/types.ts";
import { byOpcode, type Step } from "./step.ts";
import { errorOf, fieldsAt, IN, lengthOf, REPLY, REQUEST, u32 } from "./wire.ts";

/** The live connection's layouts: today's, with the short SETXATTR. */
export const LIVE: Dialect = { minor: KERNEL_MINOR_VERSION, flags: 0n };
const FIRST_MINOR_WITH_FULL_STRUCTS = 12;

const OPEN_IN = fieldsAt(REQUEST, OpenIn);
const OPENS = byOpcode({ OPEN: true, OPENDIR: true, CREATE: true, TMPFILE: true });

const sizeOfStructs = (shape: OperationEntry["reply"]) =>
  Object.values(shape ?? {}).reduce((size, part) => size + (typeof part === "function" ? part.baseSize : 0), 0);

/** The least sizes of each request and successful reply. */
const SIZES = byOpcode<{ request: number; reply: number }>(
  Object.fromEntries(
    Object.entries<OperationEntry>(operations)
      .filter(([name]) => name !== "UNKNOWN" && name !== "CUSE_INIT" && name !== "INIT" && name !== "SETXATTR")
      .map(([name, { request, reply }]) => [
        name,
        { request: REQUEST + sizeOfStructs(request), reply: REPLY + sizeOfStructs(reply) },
      ]),
  ),
);

/** Undefined in place of a ProtocolError. */
export function unlessMalformed<Value>(decode: () => Value): Value | undefined {
  try {
    return decode();
  } catch (error) {
    if (error instanceof ProtocolError) return undefined;
    throw error;
  }
}

/** What a step agreed, if it is a successful INIT. */
export function agreedBy({ opcode, request, reply }: Step): Dialect | undefined {
  if (opcode !== Opcode.INIT || !reply) return undefined;
  return unlessMalformed(() => {
    const offer = decodeRequest(request) as Request<"INIT">;
    const answer = decodeReply(reply, offer);
    return answer.errno === undefined ? dialectOf(offer, answer) : undefined;
  });
}

export class Translator {
  readonly #dialect: Dialect | undefined;
  readonly #isOld: boolean;
  readonly #architecture: string;

  constructor(architecture: string, dialect: Dialect | undefined) {
    this.#dialect = dialect;
    this.#isOld = dialect !== undefined && dialect.minor < FIRST_MINOR_WITH_FULL_STRUCTS;
    this.#architecture = architecture;
  }

  /** Returns false if the request or its reply is malformed. Afterwards their fixed fields are safe to read. */
  translate(step: Step): boolean {
    const { opcode } = step;
    const recodes = (this.#isOld && opcode !== Opcode.INIT) || opcode === Opcode.SETXATTR;
    if (recodes && !unlessMalformed(() => this.#recode(step))) return false;
    const { request, reply } = step;
    const sizes = SIZES[opcode];
    if (u32(request, IN.len) !== request.length || request.length < (sizes?.request ?? 0)) return false;
    if (reply && lengthOf(reply) !== reply.length) return false;
    if (reply && errorOf(reply) === 0 && reply.length < (isProbe(step) ? PROBE_SIZE : (sizes?.reply ?? 0)))
      return false;
    if (OPENS[opcode])
      request.writeUInt32LE(localOpenFlags(u32(request, OPEN_IN.flags), this.#architecture), OPEN_IN.flags);
    return true;
  }

  #recode(step: Step): true {
    const { bodySize: _, ...parts } = decodeRequest(step.request, this.#dialect) as Request & { bodySize?: number };
    const request = parts as Request;
    if (request.operation === "SETXATTR") Object.assign(request.body, { setxattr_flags: 0, padding: 0 });
    if (step.reply) {
      const reply = decodeReply(step.reply, request, this.#dialect);
      step.reply = encodeReply(reply as ReplyInput, request, LIVE);
    }
    step.request = encodeRequest(request, LIVE);
    return true;
  }
}

const PROBE_SIZE = REPLY + GetxattrOut.baseSize;

/** Whether the request asks only for the size of an xattr or of their list. */
export function isProbe({ opcode, request }: Step): boolean {
  return (opcode === Opcode.GETXATTR || opcode === Opcode.LISTXATTR) && u32(request, REQUEST) === 0;
}
