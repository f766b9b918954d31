import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { notifications, operations } from "../../protocol/messages.ts";
import { structTypes } from "../../scripts/struct-types.ts";
import { PROJECT } from "../support/processes.ts";
import { typeErrors } from "../support/projects.ts";

/** Derives from the message table and the layouts what the public types spell out. */
const SETTING = `
import type { Fields } from "${PROJECT}protocol/fields.js";
import type { notifications, operations } from "${PROJECT}protocol/messages.js";
import type { NotificationParts, OperationParts } from "${PROJECT}protocol/part-types.js";
import type { TailKind, tails } from "${PROJECT}protocol/tails.js";

type Derived<Shape> = Shape extends unknown
  ? {
      -readonly [Key in Exclude<keyof Shape, "trailing">]: Shape[Key] extends TailKind
        ? ReturnType<(typeof tails)[Shape[Key]]["read"]>
        : Fields<Shape[Key]>;
    } & ("trailing" extends keyof Shape ? { trailing?: Uint8Array } : unknown) &
      ("body" extends keyof Shape ? { bodySize?: number } : unknown)
  : never;
type Table = typeof operations;
type Replies<Entry> = Entry[keyof Entry & ("reply" | "probeReply" | "retryReply")];

// An optional key, or a key too many, would pass a plain assignment.
type Keyed<Value> = Value extends Uint8Array | string | number | bigint | undefined
  ? Value
  : Value extends (infer Item)[]
    ? Keyed<Item>[]
    : { keys: keyof Value; values: { [Key in keyof Value]: Keyed<Value[Key]> } };
type Same<A, B> = [Keyed<A>, Keyed<B>] extends [Keyed<B>, Keyed<A>] ? true : false;
`;

test("struct-types.ts is as scripts/struct-types.ts writes it", () => {
  expect(readFileSync(`${PROJECT}protocol/struct-types.ts`, "utf8")).toBe(structTypes());
});

test("the public types are those of the message table and the layouts", async () => {
  const same = [
    ...Object.keys(operations).flatMap((name) => [
      `OperationParts["${name}"]["request"], Derived<Table["${name}"]["request"]>`,
      `OperationParts["${name}"]["reply"], Derived<Replies<Table["${name}"]>>`,
    ]),
    ...Object.keys(notifications).map((name) => `NotificationParts["${name}"], Derived<typeof notifications.${name}>`),
  ];
  const different = [
    'OperationParts["READ"]["request"], Derived<Table["WRITE"]["request"]>',
    'OperationParts["OPEN"]["request"], Derived<Table["CREATE"]["request"]>',
    'OperationParts["FORGET"]["reply"], Derived<Replies<Table["UNLINK"]>>',
    "{ body: { a: number } }, { body: { a: bigint } }",
    "{ list: { a: 1 }[] }, { list: { a: 1; b?: 1 }[] }",
  ];
  const lines = [
    ...same.map((pair) => `true satisfies Same<${pair}>;`),
    ...different.map((pair) => `false satisfies Same<${pair}>;`),
  ];
  const text = SETTING + lines.join("\n");
  const errors = await typeErrors({ "main.ts": text });
  expect(errors.replace(/^main\.ts\((\d+)/gm, (at, line) => `${text.split("\n")[line - 1]} ${at}`)).toBe("");
});
