import { OpenFlag } from "../../../protocol/call-flags.ts";
import { Opcode } from "../../../protocol/constants.ts";
import { LinkIn, RenameIn } from "../../../protocol/layouts/directories.ts";
import { CopyFileRangeIn, OpenIn } from "../../../protocol/layouts/files.ts";
import { requestInfo } from "../../../protocol/messages.ts";
import { fieldsAt, type Id, IN, idAt, REQUEST, u32 } from "./wire.ts";

const OPEN_IN = fieldsAt(REQUEST, OpenIn);

/** What a request may change. */
export type Effect = "content" | "names" | "locks";

/** An array indexed by opcode. */
export function byOpcode<Value>(table: Partial<Record<keyof typeof Opcode, Value>>): readonly (Value | undefined)[] {
  const values: (Value | undefined)[] = [];
  for (const [name, value] of Object.entries(table)) values[Opcode[name as keyof typeof Opcode]] = value;
  return values;
}

const EFFECTS = byOpcode<Effect>({
  WRITE: "content",
  SETATTR: "content",
  FALLOCATE: "content",
  COPY_FILE_RANGE: "content",
  COPY_FILE_RANGE_64: "content",
  SETXATTR: "content",
  REMOVEXATTR: "content",
  IOCTL: "content",
  CREATE: "names",
  TMPFILE: "names",
  MKNOD: "names",
  MKDIR: "names",
  SYMLINK: "names",
  LINK: "names",
  UNLINK: "names",
  RMDIR: "names",
  RENAME: "names",
  RENAME2: "names",
  SETLK: "locks",
  SETLKW: "locks",
  FLUSH: "locks",
  RELEASE: "locks",
});

/** Where a request names a second inode. */
export const SECOND_INODE = byOpcode({
  RENAME: fieldsAt(REQUEST, RenameIn).newdir,
  RENAME2: fieldsAt(REQUEST, RenameIn).newdir,
  LINK: fieldsAt(REQUEST, LinkIn).oldnodeid,
  COPY_FILE_RANGE: fieldsAt(REQUEST, CopyFileRangeIn).nodeid_out,
  COPY_FILE_RANGE_64: fieldsAt(REQUEST, CopyFileRangeIn).nodeid_out,
});

/** A recorded request and its reply. Places count the trace's records from 0. */
export class Step {
  /** Its ids are overwritten with the live ones when it is sent. */
  request: Buffer;
  /** Undefined if the request takes none, or the trace does not hold it. */
  reply: Buffer | undefined = undefined;
  readonly opcode: number;
  readonly unique: Id;
  readonly nodeid: Id;
  readonly secondNodeid: Id;
  readonly effect: Effect | undefined;
  readonly arrived: number;
  answered = Infinity;
  /** Nanoseconds into the recording. */
  readonly time: number;
  /** The time of its INTERRUPT. */
  interruptedAt: number | undefined = undefined;
  /** The reply's data reads as zeros. */
  omitted = false;
  /** The recorded server had another request at the same time. */
  overlapped = false;
  sent = false;
  /** A difference was found or excused. One is enough. */
  judged = false;

  constructor(request: Buffer, arrived: number, time: number) {
    this.request = request;
    this.opcode = u32(request, IN.opcode);
    this.unique = idAt(request, IN.unique);
    this.nodeid = idAt(request, IN.nodeid);
    const second = SECOND_INODE[this.opcode];
    this.secondNodeid = second !== undefined && second + 8 <= request.length ? idAt(request, second) : 0;
    this.effect = this.truncates ? "content" : EFFECTS[this.opcode];
    this.arrived = arrived;
    this.time = time;
  }

  get name(): string {
    return requestInfo(this.opcode)?.name ?? "UNKNOWN";
  }

  /** The kernel leaves O_TRUNC in an OPEN only for a server that has agreed to do the truncating. */
  get truncates(): boolean {
    const { opcode, request } = this;
    const isOpen = opcode === Opcode.OPEN && request.length >= REQUEST + OpenIn.baseSize;
    return isOpen && (u32(request, OPEN_IN.flags) & OpenFlag.O_TRUNC) !== 0;
  }

  get writes(): boolean {
    return this.effect === "content" || this.effect === "names";
  }
}
