import { createHash } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { encodeNotification, encodeReply, encodeRequest, errnoName } from "../../protocol/index.ts";
import { decodeTrace } from "../../src/recording/events.ts";
import { checksum, FILE, HEAD, viewOf } from "../../src/recording/layout.ts";
import { RecordKind, TraceError } from "../../src/recording/record.ts";
import { encodeRecord, writeTrace } from "../../src/recording/writer.ts";
import { Tally } from "../../src/trace/replay/result.ts";
import { Schedule } from "../../src/trace/replay/schedule.ts";
import { scratchDirectory } from "../support/mounts.ts";
import { FIXTURE_NAMES, FIXTURES, fixtureTrace, readWhole } from "../support/traces.ts";

const VERSION_1 = `${FIXTURES}/version-1.trace`;
const original = readFileSync(VERSION_1);
const HEADER = { architecture: "arm64", contents: false, timed: false, startedAt: 1_700_000_000_123 };
const record = (kind, bytes, more = {}) => ({ kind, time: 0, bytes, omitted: 0, ...more });

function readBytes(bytes, directory = scratchDirectory()) {
  writeFileSync(join(directory, "t"), bytes);
  return readWhole(join(directory, "t"));
}

function patched(at, value) {
  const bytes = Buffer.from(original);
  bytes.writeUInt32LE(value, at);
  return bytes;
}

describe("the fixture of version 1, which must never change", () => {
  test("has the same bytes", () => {
    expect(createHash("sha256").update(original).digest("hex")).toBe(
      "02e2a4798288b4d8019e7f028e50e56140579c4fff14ea71cd48b9f88372a074",
    );
  });

  test("has the same meaning", () => {
    const { header, events } = readWhole(VERSION_1);
    const summary = events.flatMap(({ type, request, message }) => {
      if (type !== "reply") return [];
      const data = request.message.data ?? message.data;
      const status = message.errno ? errnoName(message.errno) : "ok";
      return [message.operation, request.message.name, data && Buffer.from(data).toString().trim(), status]
        .filter(Boolean)
        .join(" ");
    });
    expect(header).toEqual({
      architecture: "x64",
      contents: true,
      startedAt: 1797729502457,
      timed: true,
    });
    expect(events.at(-1).record.time).toBe(134_563_720);
    expect(summary).toEqual([
      "INIT ok",
      "GETATTR ok",
      "LOOKUP greeting ENOENT",
      "CREATE greeting ok",
      "FLUSH ENOSYS",
      "GETXATTR security.capability ENODATA",
      "WRITE hello ok",
      "RELEASE ok",
      "GETATTR ok",
      "OPEN ok",
      "GETATTR ok",
      "READ hello ok",
      "RELEASE ok",
      "LOOKUP missing ENOENT",
      "STATFS ok",
    ]);
  });
});

test.each(FIXTURE_NAMES)("every message of %s decodes, and encodes to the same bytes", (name) => {
  const { events, truncatedAt } = readWhole(fixtureTrace(name));
  expect(truncatedAt).toBeUndefined();
  expect(events.length).toBeGreaterThan(20);
  for (const { type, message, problem, request, dialect, record } of events) {
    expect([type, problem]).toEqual([expect.stringMatching(/^re(quest|ply)$/), undefined]);
    const bytes = type === "request" ? encodeRequest(message, dialect) : encodeReply(message, request.message, dialect);
    expect(bytes.equals(record.bytes)).toBe(true);
  }
});

test("a trace keeps its header, large records, long times, omitted bytes and unknown kinds", () => {
  const file = join(scratchDirectory(), "t");
  const records = [
    record(1, Buffer.alloc(0)),
    record(77, Buffer.from("from the future"), { time: 2 ** 53 - 1 }),
    record(2, Buffer.alloc(300_000, "large")),
    record(3, Buffer.from("kept\0\0\0"), { omitted: 3 }),
  ];
  expect(writeTrace(file, HEADER, records)).toBe(4);
  const read = readWhole(file);
  const comparable = (list) => list.map((item) => ({ ...item, bytes: item.bytes.toString("hex") }));
  expect(read.header).toEqual(HEADER);
  expect(comparable(read.records)).toEqual(comparable(records));
  expect(read.events.map(({ type }) => type)).toEqual(["request", "unknown", "reply", "notification"]);
});

test.each([
  ["an empty file", Buffer.alloc(0), "at byte 0, the file is empty"],
  ["a foreign file", Buffer.from('read(4, "", 1) = 0\n'), "at byte 0, this is not a fusewire trace"],
  ["a newer version", patched(FILE.version, 2), "at byte 8, the format is version 2"],
  ["half a header", original.subarray(0, 20), "at byte 20, the header is cut short"],
  ["a damaged header", patched(FILE.flags, 1), "at byte 0, the header is corrupt"],
  ["an absurd size", patched(FILE.end, 2 ** 32 - 1), "at byte 44, a record claims 4294967295 bytes"],
  ["an absurd omission", patched(FILE.end + HEAD.omitted, 2 ** 31), "at byte 44, a record claims"],
  ["a size past the end", patched(FILE.end, 100_000), "at byte 44, a record's size is corrupt"],
  ["a damaged message", patched(FILE.end + HEAD.end + 20, 9), "at byte 44, a record is corrupt"],
])("%s is refused with its offset", (_, bytes, message) => {
  expect(() => readBytes(bytes)).toThrow(message);
});

test("the checksum is zlib's, at any length and offset", () => {
  const bytes = original.subarray(5);
  for (let length = 0; length < 400; length++) {
    const start = length % 7;
    expect(checksum(viewOf(bytes), start, start + length)).toBe(crc32(bytes.subarray(start, start + length)));
  }
});

test("a trace cut anywhere reads up to its last whole record", () => {
  const directory = scratchDirectory();
  const ends = [FILE.end];
  for (const { bytes } of readWhole(VERSION_1).records) ends.push(ends.at(-1) + HEAD.end + bytes.length);
  for (let length = FILE.end; length < 600; length++) {
    const whole = ends.findLastIndex((end) => end <= length);
    const { records, truncatedAt } = readBytes(original.subarray(0, length), directory);
    expect([records.length, truncatedAt]).toEqual([whole, ends[whole] === length ? undefined : ends[whole]]);
  }
});

test("fuzzing: any changed byte is refused", () => {
  const directory = scratchDirectory();
  const refused = (at, mask) => {
    const bytes = Buffer.from(original);
    bytes[at] ^= mask;
    expect(() => readBytes(bytes, directory)).toThrow(TraceError);
  };
  fc.assert(fc.property(fc.nat(original.length - 1), fc.integer({ min: 1, max: 255 }), refused), {
    seed: 1,
    numRuns: 500,
  });
});

test("fuzzing: damaged messages inside sound records are kept as raw bytes", () => {
  const directory = scratchDirectory();
  const { records } = readWhole(VERSION_1);
  const edit = fc.tuple(fc.nat(records.length - 1), fc.nat(150), fc.nat(255), fc.nat(4), fc.boolean());
  const survives = (edits) => {
    const changed = [...records];
    for (const [index, at, value, kind, cut] of edits) {
      const bytes = Buffer.from(changed[index].bytes.subarray(0, cut ? at : undefined));
      bytes[at] = value;
      changed[index] = record(kind, bytes);
    }
    const { events } = readBytes(
      Buffer.concat([original.subarray(0, FILE.end), ...changed.map(encodeRecord)]),
      directory,
    );
    const kept = events.filter(({ type }) => type !== "unanswered");
    expect(kept.map((event) => event.record.bytes.toString("hex"))).toEqual(
      changed.map((r) => r.bytes.toString("hex")),
    );
    expect(kept.every(({ type, message, problem }) => type === "unknown" || !message !== !problem)).toBe(true);
  };
  fc.assert(fc.property(fc.array(edit, { minLength: 1 }), survives), { seed: 2, numRuns: 300 });
});

describe("pairing", () => {
  const ask = (request, dialect) => record(RecordKind.request, encodeRequest(request, dialect));
  const answer = (reply, request, dialect) => record(RecordKind.reply, encodeReply(reply, request, dialect));

  test("follows the dialect of INIT, and replies in any order", () => {
    const dialect = { minor: 8, flags: 0n };
    const init = { operation: "INIT", unique: 1, body: { major: 7, minor: 8 } };
    const [a, b, never] = ["a", "b", "never"].map((name, at) => ({ operation: "LOOKUP", unique: at + 2, name }));
    const events = decodeTrace([
      ask(init),
      answer({ body: init.body }, init),
      ...[a, b, never, { operation: "FORGET", unique: 9 }].map((request) => ask(request, dialect)),
      record(RecordKind.notification, encodeNotification({ notification: "RESEND" })),
      answer({ body: { nodeid: 7 } }, b, dialect),
      answer({ errno: 2 }, a),
      answer({ errno: 2 }, a),
    ]);
    const late = [...events].slice(6).map((event) => [event.type, event.request?.message.name, event.problem]);
    expect(late).toEqual([
      ["notification", undefined, undefined],
      ["reply", "b", undefined],
      ["reply", "a", undefined],
      ["reply", undefined, "no request waits for this reply"],
      ["unanswered", "never", undefined],
    ]);
  });

  test("a request that goes on waiting lets go of the memory around it", () => {
    const records = Array.from({ length: 200 }, (_, unique) => {
      const chunk = Buffer.allocUnsafeSlow(64 * 1024);
      const request = encodeRequest({ operation: "WRITE", unique, data: Buffer.from(`${unique}`) });
      return record(RecordKind.request, chunk.subarray(0, request.copy(chunk)));
    });
    const pinning = (views) => views.filter(({ buffer }) => buffer.byteLength > 1024).length;
    const waited = [...decodeTrace(records)].filter(({ type }) => type === "unanswered").map(({ request }) => request);
    expect(waited.map(({ message }) => `${message.data}`)).toEqual(records.map((_, unique) => `${unique}`));
    expect(pinning(waited.flatMap(({ record, message }) => [record.bytes, message.data]))).toBe(2);
    const schedule = new Schedule(records, new Tally());
    expect(pinning(records.map(() => schedule.next().request))).toBe(65);
  });

  test("writes whose data is not wanted may wait in any amount, and keep their sizes", () => {
    const data = Buffer.alloc(2 ** 20, 1);
    const writes = Array.from({ length: 300 }, (_, unique) => ({ operation: "WRITE", unique, data }));
    function* records() {
      for (const write of writes) yield ask(write);
      for (const write of writes) yield answer({ body: { size: data.length } }, write);
    }
    const answered = [...decodeTrace(records(), { keepsWrites: false })].flatMap(({ request }) => request ?? []);
    expect(answered.map(({ message }) => [message.unique, message.data.length])).toEqual(
      writes.map(({ unique }) => [BigInt(unique), data.length]),
    );
    const held = new Set(answered.flatMap(({ record, message }) => [record.bytes.buffer, message.data.buffer]));
    expect(held.size).toBe(3);
  });

  test("gives up on the oldest requests when they hold too much", () => {
    const bytes = Buffer.alloc(100 * 2 ** 20);
    function* requests() {
      for (const unique of [0, 1, 2]) {
        encodeRequest({ operation: "STATFS", unique }).copy(bytes);
        yield record(RecordKind.request, bytes);
      }
    }
    expect([...decodeTrace(requests())].findIndex(({ type }) => type === "unanswered")).toBe(2);
  });

  test("gives up on the oldest requests when too many wait", () => {
    const requests = Array.from({ length: 66_000 }, (_, unique) => ask({ operation: "STATFS", unique }));
    const events = [...decodeTrace(requests)];
    expect(events.findIndex(({ type }) => type === "unanswered")).toBe(65_536);
    expect(events.length).toBe(2 * requests.length);
  });
});
