// Traces of servers that behave as ours never does, written message by message.
import { join } from "node:path";
import { encodeReply, encodeRequest } from "../../../protocol/index.ts";
import { RecordKind } from "../../../src/recording/record.ts";
import { writeTrace } from "../../../src/recording/writer.ts";
import { scratchDirectory } from "../../support/mounts.ts";

export const FIXTURES = new URL("../../../fixtures/traces/", import.meta.url).pathname;

export const fileAttr = (size = 0, nlink = 1) => ({ mode: 0o100644, size, nlink });
export const entry = (nodeid, attr = fileAttr()) => ({ body: { nodeid, attr } });

export class Script {
  records = [];
  time = 0;
  dialect;
  #unique = 0n;

  /** Starts with an INIT that agrees on `flags`, unless `minor` is 0. */
  constructor({ minor = 45, flags = 0n } = {}) {
    if (minor === 0) return;
    const body = { major: 7, minor, flags: Number(flags) };
    this.call("INIT", 0, { body }, { body });
    this.dialect = { minor, flags };
  }

  ask(operation, nodeid, parts = {}) {
    this.#unique += 2n;
    const request = { operation, nodeid, unique: this.#unique, ...parts };
    this.#add(RecordKind.request, encodeRequest(request, this.dialect));
    return request;
  }

  answer(request, reply = {}) {
    this.#add(RecordKind.reply, encodeReply(reply, request, this.dialect));
  }

  call(operation, nodeid, parts, reply) {
    this.answer(this.ask(operation, nodeid, parts), reply);
  }

  /** Makes a file in the root, and leaves it open as handle `fh`. */
  create(name, nodeid, fh = nodeid) {
    this.call("CREATE", 1, { name, body: { flags: 2, mode: 0o100644 } }, { ...entry(nodeid), open: { fh } });
  }

  write(nodeid, text, fh = nodeid) {
    this.call("WRITE", nodeid, { body: { fh }, data: Buffer.from(text) }, { body: { size: text.length } });
  }

  read(nodeid, text, fh = nodeid) {
    this.call("READ", nodeid, { body: { fh, size: 4096 } }, { data: Buffer.from(text) });
  }

  getattr(nodeid, attr) {
    this.call("GETATTR", nodeid, {}, { body: { attr } });
  }

  page(offset, names) {
    const entries = names.map((name, index) => ({ name, ino: 9, off: offset + 100 * (index + 1) }));
    this.call("READDIR", 1, { body: { fh: 1, offset, size: 4096 } }, { entries });
  }

  save(header = {}) {
    const file = join(scratchDirectory(), "script.trace");
    writeTrace(
      file,
      { architecture: process.arch, contents: true, timed: true, startedAt: 0, ...header },
      this.records,
    );
    return file;
  }

  #add(kind, bytes) {
    this.records.push({ kind, time: this.time, bytes, omitted: 0 });
  }
}

/** The filesystem, with every request's handler answering on a later turn of the event loop. */
export function delayed(filesystem) {
  const later = ([name, handler]) => [
    name,
    async (request) => {
      await new Promise(setImmediate);
      return handler(request);
    },
  ];
  const handlers = Object.entries(filesystem).filter(([, value]) => typeof value === "function");
  return { ...filesystem, ...Object.fromEntries(handlers.map(later)) };
}
