import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { encodeNotification, encodeReply, encodeRequest } from "../../protocol/index.ts";
import { TraceError } from "../../src/recording/record.ts";
import { importTrace } from "../../src/trace/import/index.ts";
import { mountsUnder, scratchDirectory } from "../support/mounts.ts";
import { LONG, needs, testWith } from "../support/needs.ts";
import { CLI, fusewire, shell, start, succeed } from "../support/processes.ts";
import { FIXTURES, importText, readWhole } from "../support/traces.ts";

const hex = (bytes) => `"${bytes.toString("hex").replace(/../g, "\\x$&")}"`;
const readOf = (bytes, fd = 4) => `read(${fd}, ${hex(bytes)}, 135168) = ${bytes.length}`;
const writeOf = (bytes, fd = 4) => `write(${fd}, ${hex(bytes)}, ${bytes.length}) = ${bytes.length}`;
const wire = ({ records }) => records.map(({ kind, bytes }) => `${kind} ${bytes.toString("hex")}`);

const READ = { operation: "READ", unique: 4, nodeid: 2, body: { fh: 7, size: 99 } };
const request = encodeRequest(READ);
const reply = encodeReply({ data: Buffer.from("hello") }, READ);
const release = encodeRequest({ operation: "RELEASE", unique: 6, nodeid: 2, body: { fh: 7 } });
const STATFS = { operation: "STATFS", unique: 2 };
const opening = [readOf(encodeRequest(STATFS)), writeOf(encodeReply({ errno: 5 }, STATFS))];
const EXPECTED = [`1 ${request.toString("hex")}`, `2 ${reply.toString("hex")}`];

const bindfs = readFileSync(`${FIXTURES}/bindfs.strace`, "latin1");
const threads = readFileSync(`${FIXTURES}/threads.strace`, "latin1");

describe("forms of a log", () => {
  test.each([
    "",
    "123   ",
    "[pid   123] ",
    "[pid 123<fs>] 10:00:01 ",
    "123<bindfs> 01:17:38 (+     0.000161) [  20] [00007fb339e76e60] ",
    "123      0.000180 ",
    "1700000000.123456789 ",
  ])("lines that start with %j", (prefix) => {
    expect(wire(importText(`${prefix}${readOf(request)}\n${prefix}${writeOf(reply)}\n`))).toEqual(EXPECTED);
  });

  test.each(["4</dev/fuse>", "4</dev/fuse<char 10:229>>", "4<\\x2f\\x66\\x75\\x73\\x65>"])("descriptor %s", (fd) => {
    const backingFile = readOf(request, "5</data/saved, request>");
    expect(wire(importText([backingFile, readOf(request, fd), writeOf(reply, fd)].join("\n")))).toEqual(EXPECTED);
  });

  test.each([
    ["CRLF", (text) => text.replaceAll("\n", "\r\n")],
    ["CR", (text) => text.replaceAll("\n", "\r")],
    ["a byte-order mark", (text) => `\ufeff${text}`],
    ["UTF-16LE", (text) => Buffer.from(`\ufeff${text}`, "utf16le")],
    ["UTF-16BE", (text) => Buffer.from(`\ufeff${text}`, "utf16le").swap16()],
  ])("%s", (_, convert) => {
    expect(wire(importText(convert(bindfs)))).toEqual(wire(importText(bindfs)));
  });

  test("default escapes, in vectors", () => {
    const head = String.raw`"\32\0\0\0\0\0\0\0\4\0\0\0\0\0\0\0"`;
    const body = String.raw`"\"\\\t\n\v\f\r\0011\377"`;
    const log = `${readOf(request)}\nwritev(4, [{iov_base=${head}, iov_len=16}, {iov_base=${body}, iov_len=10}], 2) = 26`;
    expect(importText(log).events[1].message.data.toString("latin1")).toBe('"\\\t\n\v\f\r\x011\xff');
  });

  test("stderr, where pids come late and other output breaks lines", () => {
    const log = [
      "read(4, strace: Process 8 attached",
      " <unfinished ...>",
      '[pid     8] write(2, "ready\\n", 6ready',
      ") = 6",
      `[pid     7] <... read resumed>${hex(request)}, 8192) = ${request.length}`,
      `[pid     8] write(4, ${hex(reply)}, 21 <unfinished ...>`,
      "[pid     7] read(4, a debug message",
      `${hex(release)}, 8192) = ${release.length}`,
      "[pid     8] <... write resumed>) = 21",
    ];
    expect(wire(importText(log.join("\n")))).toEqual([...EXPECTED, `1 ${release.toString("hex")}`]);
  });

  test("threads with cloned descriptors lose no request", () => {
    const { events, warnings } = importText(threads);
    const ids = events.filter(({ type }) => type === "request").map(({ message }) => Number(message.unique));
    expect(new Set(threads.match(/\d+<\/dev\/fuse>/g)).size).toBeGreaterThan(1);
    expect(ids.sort((a, b) => a - b)).toEqual(ids.map((_, at) => 2 * at + 2));
    expect(warnings).toEqual([expect.stringContaining("-T")]);
  });

  test("notifications are kept, and look-alikes on other descriptors are not", () => {
    const bytes = encodeNotification({ notification: "INVAL_INODE", body: { ino: 2 } });
    const { events } = importText([...opening, writeOf(bytes, 9), writeOf(bytes)].join("\n"));
    expect(events.map(({ type }) => type)).toEqual(["request", "reply", "notification"]);
  });

  test("a request's time is when its read ended, even past midnight", () => {
    const { records } = importText(`23:59:50.000000 ${readOf(request)} <9.500000>\n00:00:00.250000 ${writeOf(reply)}`);
    expect(records.map(({ time }) => time)).toEqual([0, 750e6]);
  });

  test("-ttt gives the date, and no timestamps give an untimed trace", () => {
    expect(importText(`1700000000.250000 ${readOf(request)} <0.250000>`).header.startedAt).toBe(1_700_000_000_500);
    expect(importText(readOf(request)).header.timed).toBe(false);
  });

  test.each([
    ["starts after INIT", opening],
    ["ends in the middle of line 3", [...opening, readOf(request).slice(0, 100)]],
    ["1 request has no reply", [...opening, readOf(request)]],
    ["1 reply answers no request", [...opening, writeOf(reply)]],
    ["threads are missing", [...opening, readOf(encodeRequest({ operation: "FORGET", unique: 90 }))]],
  ])("warning: %s", (warning, lines) => {
    expect(importText(lines.join("\n")).warnings.join("\n")).toContain(warning);
  });
});

describe("refusals", () => {
  const large = encodeRequest({ operation: "WRITE", unique: 4, data: Buffer.alloc(9000) });
  const init = readOf(encodeRequest({ operation: "INIT", unique: 2, body: { major: 7, minor: 40 } }));

  test.each([
    [/line 1, .* -s 2000000/, [`read(4, ${hex(request.subarray(0, 32))}..., 8192) = ${request.length}`]],
    [/line 2, .* -s 2000000/, [readOf(request), `write(4, ${hex(reply.subarray(0, 18))}..., 21) = 21`]],
    [/line 3, .*no_splice_read/, [...opening, readOf(large.subarray(0, 80))]],
    [/line 3, .*no_splice_write/, [...opening, readOf(request), readOf(release)]],
    [/line 4, .*no_splice_write/, [...opening, readOf(request), "splice(7, NULL, 4, NULL, 21, 0) = 21"]],
    [/line 3, a message is damaged/, [...opening, readOf(request).slice(0, 100), "\\x00"]],
    [/line 2, .* not -ff/, [`7 ${readOf(release)}`, `8 ${readOf(request)}`]],
    [/line 2, a second mount/, [init, init]],
    [/no reply.*trace=read,write,writev/, [readOf(request), readOf(release)]],
    [/no FUSE request.* -f/, ['read(3, "text", 832) = 4']],
    [/line 1 on, it is neither/, ["a,b", "1,2"]],
    [/at byte 1, it is not text/, ["a\0"]],
    [/it is empty/, []],
  ])("%s", (message, lines) => {
    expect(() => importText(`${lines.join("\n")}\n`)).toThrow(message);
  });

  test("a failed import leaves the older trace, and the log is never replaced", () => {
    const directory = scratchDirectory();
    writeFileSync(join(directory, "out.trace"), "older");
    expect(() => importText([...opening, init, init].join("\n"), directory)).toThrow(TraceError);
    expect(() => importTrace(join(directory, "log"), join(directory, "log"))).toThrow("would replace it");
    expect(readdirSync(directory).sort()).toEqual(["log", "out.trace"]);
    expect(readFileSync(join(directory, "out.trace"), "utf8")).toBe("older");
  });

  test("fuzzing: a mangled log is imported or refused", LONG, () => {
    const directory = scratchDirectory();
    const insert = fc.oneof(
      fc.string(),
      fc.constantFrom('"', '"...', "\\", "\\377", "\\x", "\n", ") = 80", "9".repeat(400)),
    );
    const edit = fc.tuple(fc.nat(6000), fc.nat(40), insert);
    const survives = (log, edits) => {
      const mangled = edits.reduce((text, [at, cut, put]) => text.slice(0, at) + put + text.slice(at + cut), log);
      try {
        importText(mangled, directory);
      } catch (error) {
        expect(error).toBeInstanceOf(TraceError);
      }
    };
    const logs = fc.constantFrom(bindfs.slice(0, 6000), threads.slice(0, 6000));
    fc.assert(fc.property(logs, fc.array(edit, { minLength: 1 }), survives), { seed: 4, numRuns: 600 });
  });
});

test("the command imports standard input, and exits with 2 for a log that it cannot read", async () => {
  const file = join(scratchDirectory(), "t");
  const args = ["trace", "import", "-", "-o", file, "--architecture", "arm64"];
  expect(await fusewire(args, { input: bindfs })).toMatchObject({
    status: 0,
    stdout: `Wrote 106 messages to ${file}.\n`,
  });
  expect([statSync(file).mode & 0o777, readWhole(file).header.architecture]).toEqual([0o600, "arm64"]);
  expect(await fusewire(args, { input: "junk" })).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/neither/),
  });
});

testWith([needs.mounts(), needs.tool("strace"), needs.tool("bindfs")], "the documented capture imports", async () => {
  const [source, mountpoint, directory] = [scratchDirectory(), scratchDirectory(), scratchDirectory()];
  const flags = "-f -ttt -T -xx -s 2000000 -e trace=read,write,writev -o".split(" ");
  const server = start("strace", [...flags, `${directory}/log`, "bindfs", "-f", source, mountpoint]);
  while (mountsUnder(mountpoint).length === 0 && server.child.exitCode === null) await sleep(20);
  await shell('seq 30000 >"$1/file"; umount "$1"', mountpoint);
  await server.exited;
  const { events, warnings } = importText(readFileSync(`${directory}/log`));
  const writes = events.filter(({ type, message }) => type === "request" && message.operation === "WRITE");
  expect(Buffer.concat(writes.map(({ message }) => message.data)).equals(readFileSync(`${source}/file`))).toBe(true);
  expect(warnings).toEqual([]);
});

testWith([needs.privateNamespace()], "importing needs no /proc", async () => {
  const file = join(scratchDirectory(), "out.trace");
  const command = [process.execPath, ...CLI, "trace", "import", `${FIXTURES}/bindfs.strace`, "-o", file];
  await succeed("unshare", ["--mount", "sh", "-ec", 'mount -t tmpfs none /proc; exec "$@"', "sh", ...command]);
  expect(readWhole(file).records.length).toBeGreaterThan(20);
});
