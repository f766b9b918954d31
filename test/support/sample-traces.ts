import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { encodeNotification, encodeReply, encodeRequest } from "../../protocol/index.ts";
import { RecordKind } from "../../src/recording/record.ts";
import { writeTrace } from "../../src/recording/writer.ts";

export const AWKWARD_NAME = '\x1b[2J\x9b\u202e<img src=x>"&\n\udcff';

/** Builds records. Each comes a millisecond after the last, and a reply after its own latency. */
export class Sample {
  records = [];
  #time = 0;
  #unique = 0;

  raw(kind, bytes, nanoseconds = 1e6) {
    this.#time += nanoseconds;
    this.records.push({ kind, time: this.#time, bytes, omitted: 0 });
    return this;
  }

  ask(fields, reply, latency = 20_000) {
    this.#unique += 2;
    const request = { unique: this.#unique, nodeid: 1, pid: 7, ...fields };
    this.raw(RecordKind.request, encodeRequest(request));
    return reply ? this.raw(RecordKind.reply, encodeReply(reply, request), latency) : this;
  }

  lookup(parent, name, nodeid, mode = 0o100644) {
    return this.ask({ operation: "LOOKUP", nodeid: parent, name }, { body: { nodeid, attr: { mode, mtime: 5 } } });
  }

  /** Writes a trace that is removed when the test ends, and returns its path. */
  save(header = {}) {
    const directory = mkdtempSync(join(tmpdir(), "fusewire-trace-"));
    onTestFinished(() => rmSync(directory, { recursive: true }));
    const file = join(directory, "sample.trace");
    writeTrace(file, { architecture: "x64", contents: true, timed: true, startedAt: 0, ...header }, this.records);
    return file;
  }
}

/** One of each kind of entry. */
export function mixedSample() {
  return new Sample()
    .lookup(1, "src", 2, 0o40755)
    .lookup(2, "a", 3)
    .ask({ operation: "SETLKW", nodeid: 3, pid: 8 })
    .ask({ operation: "WRITE", nodeid: 3, data: Buffer.from("hello") }, { body: { size: 4 } })
    .ask({ operation: "RENAME", nodeid: 2, name: "a", newname: "b", body: { newdir: 1 } }, {})
    .ask({ operation: "UNLINK", name: "b" }, {})
    .ask({ operation: "READ", nodeid: 3, body: { size: 4096 } }, { data: Buffer.from("hel") }, 1.5e6)
    .ask({ operation: "LOOKUP", name: AWKWARD_NAME }, { errno: 2 })
    .ask({ operation: "MKDIR", name: "src2", pid: 8 }, { errno: 13 })
    .raw(RecordKind.notification, encodeNotification({ notification: "INVAL_ENTRY", body: { parent: 2 }, name: "c" }))
    .ask({ operation: "FORGET", nodeid: 3, body: { nlookup: 1 } })
    .raw(RecordKind.request, Buffer.alloc(3))
    .raw(RecordKind.reply, encodeReply({}, { operation: "FLUSH", unique: 99 }))
    .raw(77, Buffer.alloc(2));
}
