// One terminal-safe line for each entry of a trace.
import { isBytes } from "../../../protocol/bytes.ts";
import { notificationWords, replyWords, requestWords, type Style } from "../../../protocol/describe.ts";
import { printable } from "../../../protocol/names.ts";
import type { Request } from "../../../protocol/types.ts";
import type { RecordEvent, RequestEvent, TraceHeader } from "../../recording/index.ts";
import type { Entry, Exchange, LoneRecord } from "./entries.ts";
import { dataText, durationText, pathText } from "./text.ts";

const fields = (struct: string, names: string) => names.split(" ").map((name) => `${struct}.${name}`);

/** Left out unless the listing is verbose: they repeat on most lines, or the path says the same. */
const NOISE = [
  ...fields("fuse_attr", "ino blocks atime mtime ctime atimensec mtimensec ctimensec uid gid blksize"),
  ...fields("fuse_statx", "mask blksize uid gid ino blocks attributes_mask atime btime ctime mtime"),
  ...fields("fuse_entry_out", "generation entry_valid attr_valid entry_valid_nsec attr_valid_nsec"),
  ...fields("fuse_attr_out", "attr_valid attr_valid_nsec"),
  ...fields("fuse_statx_out", "attr_valid attr_valid_nsec"),
  ...fields("fuse_read_in", "read_flags lock_owner flags"),
  ...fields("fuse_write_in", "lock_owner flags"),
  ...fields("fuse_release_in", "flags lock_owner"),
  ...fields("fuse_notify_inval_entry_out", "parent namelen"),
  ...fields("fuse_notify_delete_out", "parent namelen"),
  "fuse_flush_in.lock_owner",
  "fuse_setattr_in.lock_owner",
  "fuse_rename_in.newdir",
  "fuse_rename2_in.newdir",
  "fuse_link_in.oldnodeid",
  "fuse_copy_file_range_in.nodeid_out",
];

function columns(time: string, latency: string, pid: string, id: string, text: string): string {
  return `${time.padStart(11)} ${latency.padStart(8)} ${pid.padStart(7)} ${id.padStart(6)}  ${text}`;
}

export const HEADING = columns("TIME", "LATENCY", "PID", "ID", "REQUEST -> REPLY");

export class Lines {
  readonly #timed: boolean;
  readonly #verbose: boolean;
  readonly #style: Style;
  /** For a message whose names are in its paths, and whose size is in its body. */
  readonly #terseStyle: Style;
  readonly #requestData = new WeakMap<RequestEvent, string>();

  constructor({ architecture, timed }: TraceHeader, verbose: boolean) {
    this.#timed = timed;
    this.#verbose = verbose;
    this.#style = { architecture, omit: new Set(verbose ? [] : NOISE) };
    this.#terseStyle = verbose ? this.#style : { architecture, omit: new Set([...NOISE, "name", "newname", "data"]) };
  }

  /** To be called as each request is read, since a write that waits for its reply loses its data. */
  keepDataOf(request: RequestEvent): void {
    const [start] = this.#data(request);
    if (start) this.#requestData.set(request, start);
  }

  of(entry: Entry): string {
    if (entry.type === "lone") return columns(this.#time(entry.event.record.time), "-", "-", "-", this.#lone(entry));
    const { request, reply } = entry;
    const { message, record } = request;
    const asked = message ? this.#request(message, entry) : `[${printable(request.problem ?? "")}]`;
    return columns(
      this.#time(record.time),
      reply && this.#timed ? durationText(Math.max(0, reply.record.time - record.time)) : "-",
      message ? String(message.pid) : "-",
      message ? `#${message.unique}` : "-",
      request.expectsReply ? `${asked} -> ${this.#reply(entry)}` : asked,
    );
  }

  #time(nanoseconds: number): string {
    return this.#timed ? (nanoseconds / 1e9).toFixed(6) : "-";
  }

  /** A word for the start of a message's data, if the listing is verbose and the trace holds any. */
  #data({ message, record }: RecordEvent): string[] {
    const data = this.#verbose && message && "data" in message ? message.data : undefined;
    return isBytes(data) && data.length > record.omitted ? [dataText(data, data.length - record.omitted)] : [];
  }

  #request(request: Request, { paths, unlinked, request: event }: Exchange): string {
    const { operation } = request;
    const words = [operation === "UNKNOWN" ? `UNKNOWN opcode=${request.opcode}` : operation, ...paths.map(pathText)];
    if (unlinked) words.push("(deleted)");
    if (this.#verbose) words.push(`nodeid=${request.nodeid} uid=${request.uid} gid=${request.gid}`);
    const terse = !operation.endsWith("XATTR") && operation !== "UNKNOWN";
    words.push(...requestWords(request, terse ? this.#terseStyle : this.#style));
    return words.concat(this.#requestData.get(event) ?? []).join(" ");
  }

  #reply({ request, reply }: Exchange): string {
    if (!reply) return "[unanswered]";
    if (reply.message && request.message) {
      return [...replyWords(reply.message, request.message, this.#style), ...this.#data(reply)].join(" ");
    }
    return `[${printable(reply.problem ?? "")}]`;
  }

  #lone({ event, paths }: LoneRecord): string {
    const { kind, bytes } = event.record;
    if (event.type === "unknown") return `[a record of unknown kind ${kind}, ${bytes.length} bytes]`;
    if (event.type === "reply" || !event.message) return `[${printable(event.problem ?? "")}, ${bytes.length} bytes]`;
    const { message } = event;
    const name = message.notification === "UNKNOWN" ? `UNKNOWN code=${message.code}` : message.notification;
    const words = [...notificationWords(message, this.#terseStyle), ...this.#data(event)];
    return ["NOTIFY", name, ...paths.map(pathText), ...words].join(" ");
  }
}
