import fc from "fast-check";
import { describe, expect, test } from "vitest";
import * as protocol from "../../protocol/index.ts";
import { notifications, operations } from "../../protocol/messages.ts";
import { exchangeOf, notificationOf, requestOf } from "./arbitraries.ts";

const seed = 745;
const current = { minor: 45, flags: protocol.InitFlag.SETXATTR_EXT };
const dialects = [current, undefined, { minor: 31, flags: 0n }, { minor: 3, flags: 0n }];

const requestSubject = (message) => ({
  message,
  encode: protocol.encodeRequest,
  decode: protocol.decodeRequest,
  print: protocol.describeRequest,
});
const replySubject = ({ request, reply }) => ({
  message: reply,
  encode: (reply, dialect) => protocol.encodeReply(reply, request, dialect),
  decode: (bytes, dialect) => protocol.decodeReply(bytes, request, dialect),
  print: (reply) => protocol.describeReply(reply, request),
});
const notificationSubject = (message) => ({
  message,
  encode: protocol.encodeNotification,
  decode: protocol.decodeNotification,
  print: protocol.describeNotification,
});

const subjects = [
  ...Object.entries(operations).flatMap(([name, entry]) => [
    [`${name} request`, requestOf(name).map(requestSubject)],
    ...["reply", "probeReply", "retryReply"]
      .filter((kind) => kind in entry)
      .map((kind) => [`${name} ${kind}`, exchangeOf(name, kind).map(replySubject)]),
  ]),
  ...Object.keys(notifications).map((name) => [`${name} notification`, notificationOf(name).map(notificationSubject)]),
];

/** Whatever decodes must print safely and encode back to the same bytes; the rest is a ProtocolError. */
function checkDamaged({ encode, decode, print }, bytes, dialect) {
  let decoded: unknown;
  try {
    decoded = decode(bytes, dialect);
  } catch (error) {
    if (error instanceof protocol.ProtocolError && error.offset >= 0 && error.offset <= bytes.length) return;
    throw error;
  }
  expect(encode(decoded, dialect).toString("hex")).toBe(bytes.toString("hex"));
  expect(print(decoded)).not.toMatch(/[\p{Control}\p{Surrogate}]|undefined|\[object/u);
}

describe.each(subjects)("%s", (_, subject) => {
  test("round-trips, at any alignment", () => {
    const property = fc.property(subject, fc.nat(7), ({ message, encode, decode }, shift) => {
      const bytes = encode(message, current);
      const surroundings = new Uint8Array(bytes.length + 16).fill(0xaa);
      surroundings.set(bytes, shift);
      expect(decode(surroundings.subarray(shift, shift + bytes.length), current)).toEqual(message);
    });
    fc.assert(property, { seed, numRuns: 20 });
  });

  test("survives truncation and mutation", () => {
    const edit = fc.tuple(fc.nat(), fc.oneof(fc.constantFrom(0, 1, 8, 0xff), fc.nat(0xff)));
    const mutations = fc.array(fc.array(edit, { minLength: 1, maxLength: 3 }), { minLength: 16, maxLength: 16 });
    const property = fc.property(subject, mutations, fc.constantFrom(...dialects), (each, mutations, dialect) => {
      const whole = each.encode(each.message, current);
      for (let length = 0; length <= whole.length; length++) {
        const cut = Buffer.from(whole.subarray(0, length));
        // A truthful header lets the cut reach the parts behind it.
        if (length >= 4) cut.writeUInt32LE(length);
        checkDamaged(each, cut, dialect);
      }
      for (const edits of mutations) {
        const mutated = Buffer.from(whole);
        for (const [at, byte] of edits) mutated[at % mutated.length] = byte;
        checkDamaged(each, mutated, dialect);
      }
    });
    fc.assert(property, { seed, numRuns: 4 });
  });
});
