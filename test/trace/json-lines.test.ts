import { readFileSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { encodeNotification, encodeRequest } from "../../protocol/index.ts";
import { decodeTrace } from "../../src/recording/events.ts";
import { TraceError } from "../../src/recording/record.ts";
import { eventToJsonLine, headerToJsonLine } from "../../src/trace/json-lines.ts";
import { scratchDirectory } from "../support/mounts.ts";
import { LONG } from "../support/needs.ts";
import { FIXTURE_NAMES, fixtureTrace, importText, readWhole } from "../support/traces.ts";

const HEADER = '{"fusewireTrace":1}\n';

function jsonOf({ header, records }) {
  const events = [...decodeTrace(records)].filter(({ type }) => type !== "unanswered");
  return `${[headerToJsonLine(header), ...events.map((event) => eventToJsonLine(event, { path: "/" }))].join("\n")}\n`;
}

test.each(FIXTURE_NAMES)("%s comes back from JSON Lines byte for byte", (name) => {
  const file = fixtureTrace(name);
  expect(readFileSync(importText(jsonOf(readWhole(file))).file).equals(readFileSync(file))).toBe(true);
});

test("odd names, large integers, omissions, malformed messages and unknown kinds lose nothing", () => {
  const names = ["12345", "\udcff", "\x1b[2J\x9b\u202e\u{e0001}", "é"];
  const records = [
    ...names.map((name) => [1, encodeRequest({ operation: "LOOKUP", unique: 2n ** 64n - 2n, name }), 0]),
    [1, encodeRequest({ operation: "WRITE", data: Buffer.alloc(9) }), 9],
    [1, encodeRequest({ operation: "WRITE", data: Buffer.from("\ufeff123") }), 0],
    [3, encodeNotification({ notification: "PRUNE", nodeids: [2n ** 63n, 1n] }), 0],
    [2, Buffer.from("not a reply"), 0],
    [99, Buffer.of(0xff), 0],
  ].map(([kind, bytes, omitted], time) => ({ kind, time, bytes, omitted }));
  const header = { architecture: "arm64", contents: false, timed: false, startedAt: 5 };
  const json = jsonOf({ header, records });
  expect(json).toMatch(/^[ -~\né]*$/);
  expect(importText(json)).toMatchObject({ header, records });
});

test("a trace written by hand needs only the fields that matter", () => {
  const { events } = importText(`${HEADER}
    {"time":5,"request":{"operation":"WRITE","unique":2,"nodeid":3,"data":{"text":"é\\n"}}}
    {"reply":{"unique":2,"errno":28}}`);
  expect(events).toMatchObject([
    { message: { nodeid: 3n, body: { size: 3 }, data: Buffer.from("é\n") } },
    { message: { operation: "WRITE", errno: 28 }, record: { time: 5 } },
  ]);
});

test.each([
  ['{"fusewireTrace":2,"new":true}', "line 1, the format is version 2"],
  ['{"request":{"operation":"STATFS"}}', "line 1, a trace in JSON Lines must start with a header"],
  ['{\n"fusewireTrace":1}', "line 1, this is not one whole JSON value"],
  [`${HEADER}\n{"reqest":{}}`, 'line 3, the key "reqest" is none of'],
  [`${HEADER}{"request":{"operation":"toString"}}`, "there is no such operation"],
  [`${HEADER}{"request":{"operation":"READ","size":1}}`, "size belongs inside body"],
  [`${HEADER}{"request":{"operation":"READ","nodeid":18446744073709551615}}`, "Put its digits in quotes"],
  [`${HEADER}{"request":{"operation":"WRITE","data":"hello"}}`, 'a payload must be ."text"'],
  [`${HEADER}{"reply":{"unique":8}}`, "line 2, no request with unique 8"],
  [`${HEADER}{"kind":1,"raw":{"zeros":1e12}}`, "too large|zeros must be an integer"],
  [`${HEADER}{"kind":1,"raw":{"base64":"a*b"}}`, "not padded base64"],
  [`${HEADER}{"kind":1,"raw":{"text":"abc"},"omitted":1}`, "the omitted bytes are not zeros"],
  [`${HEADER}{"request":${"[".repeat(50_000)}${"]".repeat(50_000)}}`, "nested more than 8 deep"],
  [Buffer.from(`${HEADER}{"request":{"operation":"LOOKUP","name":"é"}}`, "latin1"), "line 2, the text is not UTF-8"],
])("mistake %# is refused by line", (text, message) => {
  expect(() => importText(text)).toThrow(new RegExp(message));
});

test("fuzzing: any value in any place is imported or refused by line", LONG, () => {
  const directory = scratchDirectory();
  const text = jsonOf(readWhole(fixtureTrace("xattrs.trace")));
  const tokens = [...text.matchAll(/"[^"]*"|\d+|\{[^{}]*\}/g), ...text.matchAll(/\{[^{}]*\}/g)];
  const value = fc.oneof(fc.json({ maxDepth: 2 }), fc.constantFrom(...tokens.map(([token]) => token), '"__proto__"'));
  const survives = (token, replacement) => {
    try {
      importText(text.slice(0, token.index) + replacement + text.slice(token.index + token[0].length), directory);
    } catch (error) {
      expect(error).toBeInstanceOf(TraceError);
      expect(error.message).toMatch(/line \d+/);
    }
  };
  fc.assert(fc.property(fc.constantFrom(...tokens), value, survives), { seed: 3, numRuns: 400 });
});
