// What is noted inside an upper directory, under a name that no overlay shows. docs/try.md describes the format.
import { writeFileSync } from "node:fs";
import { OpenFlag } from "../../protocol/call-flags.ts";
import { Errno } from "../../protocol/errno.ts";
import { quote } from "../../protocol/names.ts";
import type { Layer } from "../backends/overlay/layers/layer.ts";
import { preserving, removeEntry } from "../backends/overlay/layers/upper.ts";
import { mkdirat, openat, renameat2 } from "../sys/at.ts";
import { check } from "../sys/descriptors.ts";
import { closing, fsync } from "../sys/files.ts";
import { cString } from "../sys/strings.ts";
import { trying, UnusableInput } from "./errors.ts";
import { contentOf, holding, placeOf } from "./files.ts";

export const RECORDS = ".wh..wh..changes";
const VERSION = 1;
const DRAFT = cString("draft");
const LINES_PER_WRITE = 4096;

type RecordName = "base" | "applying" | "rewriting" | "discarded";
/** A line of a record, before it is known to be right. */
export type Fields = Readonly<Record<string, unknown>>;

export const hasRecords = (upper: Layer) => upper.at(RECORDS, () => true) ?? false;
export const hasRecord = (upper: Layer, name: RecordName) => upper.at(`${RECORDS}/${name}`, () => true) ?? false;

const pathOf = (upper: Layer, name: RecordName) => `${placeOf(upper)}/${RECORDS}/${name}`;

function* linesOf(bytes: Buffer): Generator<Fields> {
  for (let start = 0, end = 0; start < bytes.length; start = end + 1) {
    end = bytes.indexOf("\n", start);
    if (end < 0) end = bytes.length;
    yield Object(JSON.parse(bytes.toString("utf8", start, end)));
  }
}

/** Reads lines of JSON, of which the first has the version. Undefined if there is no such record. */
export function readRecord<Head, Line>(
  upper: Layer,
  name: RecordName,
  isHead: (fields: Fields) => boolean,
  isLine: (fields: Fields) => boolean,
): { head: Head; lines: Line[] } | undefined {
  const path = `${RECORDS}/${name}`;
  const read = () => upper.at(path, ({ stat }) => contentOf(upper, path, stat.size));
  const bytes = trying("read", pathOf(upper, name), read, UnusableInput);
  if (!bytes) return undefined;
  const title = `The record ${quote(pathOf(upper, name))}`;
  try {
    const [head = {}] = linesOf(bytes);
    if (Number(head.version) > VERSION) {
      throw new UnusableInput("ENOTSUP", `${title} has a later format. Use a newer fusewire.`);
    }
    const [, ...lines] = linesOf(bytes);
    if (head.version === VERSION && isHead(head) && lines.every(isLine)) return { head, lines } as never;
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
  }
  throw new UnusableInput("EINVAL", `${title} is damaged. Remove it, and conflicts are judged by times alone.`);
}

/** Replaces a record in one step, once its content is on the disk. */
export function writeRecord(upper: Layer, name: RecordName, head: object, lines: readonly object[] = []): void {
  trying("write", pathOf(upper, name), () => {
    const { fd: root } = upper.root;
    const made = hasRecords(upper) ? 0 : preserving(root, () => mkdirat(root, cString(RECORDS), 0o700));
    if (made !== -Errno.EEXIST) check(made, "mkdir");
    holding(upper, RECORDS, (directory) => {
      const all = [{ version: VERSION, ...head }, ...lines];
      const flags = OpenFlag.O_WRONLY | OpenFlag.O_CREAT | OpenFlag.O_EXCL;
      removeEntry(directory, DRAFT);
      try {
        closing(check(openat(directory, DRAFT, flags, 0o644), "open"), (fd) => {
          for (let at = 0; at < all.length; at += LINES_PER_WRITE) {
            const some = all.slice(at, at + LINES_PER_WRITE);
            writeFileSync(fd, some.map((line) => `${JSON.stringify(line)}\n`).join(""));
          }
          check(fsync.here(fd), "fsync");
        });
        check(renameat2(directory, DRAFT, directory, cString(name), 0), "rename");
      } finally {
        removeEntry(directory, DRAFT);
      }
    });
  });
}

export function removeRecord(upper: Layer, name: RecordName): void {
  trying("remove", pathOf(upper, name), () => upper.at(RECORDS, ({ fd }) => removeEntry(fd, cString(name))));
}

export const isTime = (value: unknown) => typeof value === "string" && /^-?\d+$/.test(value);
