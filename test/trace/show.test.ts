import { readFileSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { Writable } from "node:stream";
import { setImmediate } from "node:timers/promises";
import { expect, test } from "vitest";
import { TraceReader } from "../../src/recording/reader.ts";
import { JsonLineParser } from "../../src/trace/json-lines.ts";
import { Entries } from "../../src/trace/show/entries.ts";
import { jsonListing, textListing } from "../../src/trace/show/listing.ts";
import { printLines } from "../../src/trace/show/print.ts";
import { CLI, fusewire, PROJECT, start } from "../support/processes.ts";
import { AWKWARD_NAME, mixedSample, Sample } from "../support/sample-traces.ts";

const text = (file, options = {}) => [...textListing(new TraceReader(file), new Entries(), options)].slice(1);
const json = (file, options = {}) => [...jsonListing(new TraceReader(file), new Entries(), options)].slice(1);

function parsed(lines) {
  const parser = new JsonLineParser();
  return lines.map((line) => parser.parse(line));
}

test("lists every kind of entry, under the paths of its time", () => {
  expect(text(mixedSample().save()).map((line) => line.trim().replace(/ +/g, " "))).toEqual([
    "0.001000 20.0 µs 7 #2 LOOKUP /src -> ok nodeid=2 attr={size=0 mode=040755}",
    "0.002020 20.0 µs 7 #4 LOOKUP /src/a -> ok nodeid=3 attr={size=0 mode=0100644}",
    "0.004040 20.0 µs 7 #8 WRITE /src/a offset=0 size=5 -> ok size=4",
    "0.005060 20.0 µs 7 #10 RENAME /src/a /b -> ok",
    "0.006080 20.0 µs 7 #12 UNLINK /b -> ok",
    "0.007100 1.50 ms 7 #14 READ /b (deleted) offset=0 size=4096 -> ok data=<3 bytes>",
    String.raw`0.009600 20.0 µs 7 #16 LOOKUP "/\x1b[2J\u{9b}\u{202e}<img src=x>\"&\n\xff" -> ENOENT`,
    "0.010620 20.0 µs 8 #18 MKDIR /src2 -> EACCES",
    "0.011640 - - - NOTIFY INVAL_ENTRY /src/c",
    "0.012640 - 7 #20 FORGET /b (deleted) nlookup=1",
    "0.013640 - - - [malformed request at byte 0: the header needs 40 bytes, but 3 remain]",
    "0.014640 - - - [no request waits for this reply, 16 bytes]",
    "0.015640 - - - [a record of unknown kind 77, 2 bytes]",
    "0.003040 - 8 #6 SETLKW /src/a lk={start=0 type=F_RDLCK} -> [unanswered]",
  ]);
});

test.each([
  [{ operation: ["READ", "WRITE"] }, "#8 #14"],
  [{ operation: ["NOTIFY"] }, "-"],
  [{ path: ["src/"] }, "#2 #4 #8 #10 - #6"],
  [{ path: ["/b"] }, "#10 #12 #14 #20"],
  [{ pid: [8] }, "#18 #6"],
  [{ errno: [2] }, "#16"],
  [{ errors: true }, "#16 #18 - - #6"],
  [{ errors: true, pid: [7], path: ["/"] }, "#16"],
])("filters by %j", (filter, ids) => {
  expect(text(mixedSample().save(), filter).map((line) => line.slice(29, 35).trim())).toEqual(ids.split(" "));
});

test.each([
  ["x64", "O_RDONLY|O_DIRECT|O_LARGEFILE"],
  ["arm64", "O_RDONLY|O_DIRECTORY|O_NOFOLLOW"],
])("names open flags as %s numbers them", (architecture, names) => {
  const file = new Sample().ask({ operation: "OPEN", body: { flags: 0o140000 } }, {}).save({ architecture });
  const [, flags] = text(file)[0].match(/flags=(\S+)/);
  expect(flags.split("|").sort()).toEqual(names.split("|").sort());
});

test("verbose lines keep the routine fields", () => {
  expect(text(mixedSample().save(), { verbose: true })[0]).toMatch(/nodeid=1 uid=0 gid=0 name="src" .* mtime=5/);
});

test("verbose lines show the start of the data, escaped, and none that the trace left out", () => {
  const sample = new Sample();
  const write = (data) => sample.ask({ operation: "WRITE", data: Buffer.from(data) }, { body: { size: 1 } });
  write('a\n"\x1b[2J');
  write([0, 0xff]);
  write(`${"x".repeat(31)}é`);
  // Its reply lies in a later chunk of the file.
  write("large".padEnd(200_000));
  write("secret");
  sample.records.at(-2).omitted = 6;
  sample.ask({ operation: "READ", body: { size: 9 } }, { data: Buffer.from("read") });
  sample.ask({ operation: "READ", body: { size: 9 } }, { data: Buffer.alloc(0) });
  sample.ask({ operation: "SETXATTR", name: "user.a", data: Buffer.from("value") }, {});
  const file = sample.save();
  expect(text(file, { verbose: true }).map((line) => line.match(/data=(.*?)( ->|$)/)[1])).toEqual([
    String.raw`<7 bytes> "a\n\"\x1b[2J"`,
    String.raw`<2 bytes> "\x00\xff"`,
    `<33 bytes> "${"x".repeat(31)}"...`,
    `<200000 bytes> "${"large".padEnd(32)}"...`,
    "<6 bytes>",
    '<4 bytes> "read"',
    "<0 bytes>",
    '<5 bytes> "value"',
  ]);
  expect(text(file).join()).not.toMatch(/large|"read"|value/);
});

test("JSON Lines give back every record, and are safe on a terminal", () => {
  const mixed = mixedSample().save();
  for (const file of [mixed, `${PROJECT}fixtures/traces/xattrs.trace`]) {
    expect(parsed(json(file))).toEqual([...new TraceReader(file)]);
  }
  expect(json(mixed).join("")).toMatch(/^[ -~]+$/);
});

test("filtered JSON Lines hold whole pairs, and INIT", () => {
  const lines = json(
    mixedSample()
      .ask({ operation: "INIT", body: { major: 7 } }, { errno: 5 })
      .save(),
    { errno: [2] },
  );
  expect(parsed(lines).map(({ kind }) => kind)).toEqual([1, 2, 1, 2]);
  expect(lines.map((line) => JSON.parse(line).note?.path)).toEqual([`/${AWKWARD_NAME}`, `/${AWKWARD_NAME}`, "/", "/"]);
});

test("a reader that stalls stops the listing", async () => {
  let taken = 0;
  function* lines() {
    while (taken++ < 100_000) yield "x".repeat(99);
  }
  void printLines(lines(), new Writable({ write() {} }));
  await setImmediate();
  expect(taken).toBeLessThan(1000);
});

test("a closed pipe ends the command quietly", async () => {
  const { child, exited } = start(process.execPath, [
    ...CLI,
    ...["trace", "show", "--json", `${PROJECT}fixtures/traces/git.trace`],
  ]);
  child.stdout.once("data", () => child.stdout.destroy());
  expect(await exited).toMatchObject({ status: 0, stderr: "" });
});

test("a last record that is cut short is a warning", async () => {
  const file = mixedSample().save();
  truncateSync(file, statSync(file).size - 1);
  const { status, stdout, stderr } = await fusewire(["trace", "show", "--errno", "eacces", "--pid", "8,9", file]);
  expect(status).toBe(0);
  expect(stdout).toMatch(/^ +TIME.*\n.*MKDIR.*\n$/);
  expect(stderr).toMatch(/^fusewire: warning: The last record, at byte \d+, is cut short.*\n$/);
});

test("a corrupt record ends the listing with status 2, after the lines before it", async () => {
  const file = mixedSample().save();
  writeFileSync(file, readFileSync(file).fill(1, statSync(file).size - 1));
  const { status, stdout, stderr } = await fusewire(["trace", "show", file]);
  expect(status).toBe(2);
  expect(stdout).toContain("FORGET");
  expect(stderr).toMatch(/^fusewire: Cannot read .*at byte \d+.*corrupt.*\n$/);
});

test("an unknown operation is bad usage", async () => {
  const { status, stderr } = await fusewire(["trace", "show", "--operation", "stat", "file"]);
  expect(status).toBe(2);
  expect(stderr).toContain("GETATTR");
});
