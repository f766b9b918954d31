// The records of READDIR and READDIRPLUS replies.
import { isZero, paddingAfter, planOf } from "./fields.ts";
import { Dirent, Direntplus, EntryOut } from "./layouts/index.ts";
import { quote } from "./names.ts";
import type * as Part from "./part-types.ts";
import type { Reader } from "./reader.ts";
import type { Writer } from "./writer.ts";

/** The longest name that any kernel takes. */
const MAX_NAME_LENGTH = 4095;
const NAMELEN = Dirent.getOffsetOf("namelen");

function nameLengthProblem(length: number): string | undefined {
  if (length > 0 && length <= MAX_NAME_LENGTH) return undefined;
  return `an entry's name has ${length} bytes, not 1 to ${MAX_NAME_LENGTH}`;
}

/** Stops before a record that is cut short, as the kernel does: libfuse 2 ends replies with one. */
export function readDirents(reader: Reader, plus: boolean): Part.Dirent[] {
  const fixedSize = plus ? Direntplus.baseSize : Dirent.baseSize;
  const entries: Part.Dirent[] = [];
  while (reader.remaining >= fixedSize) {
    const lengthAt = reader.at + fixedSize - Dirent.baseSize + NAMELEN;
    const length = reader.view.getUint32(lengthAt, true);
    const problem = nameLengthProblem(length);
    if (problem) reader.fail(problem, lengthAt);
    if (fixedSize + length + paddingAfter(length) > reader.remaining) break;

    const entry_out = plus ? reader.struct(EntryOut) : undefined;
    const { ino, off, type } = reader.struct(Dirent);
    const name = reader.text(length);
    if (name.includes("\0")) reader.fail(`the name ${quote(name)} holds a NUL`, reader.at - length);
    const entry: Part.Dirent & Partial<Part.Direntplus> = { ino, off, type, name };
    if (entry_out) entry.entry_out = entry_out;
    const padding = reader.take(paddingAfter(length), "padding");
    if (!isZero(padding)) entry.padding = padding;
    entries.push(entry);
  }
  return entries;
}

export function writeDirents(writer: Writer, entries: unknown, plus: boolean): number {
  const dirent = planOf(Dirent);
  return writer.list(entries, (entry) => {
    const { entry_out, name, padding, ...fields } = writer.object(entry, "an entry");
    if (plus) writer.struct(planOf(EntryOut), entry_out);
    const start = writer.struct(dirent, fields);
    const length = writer.name(name, 0);
    const problem = nameLengthProblem(length);
    if (problem) writer.fail(problem, start + NAMELEN);
    writer.set(dirent, start, "namelen", length);
    const gap = paddingAfter(length);
    if (padding === undefined) writer.reserve(gap);
    else if (writer.payload(padding) !== gap) writer.fail(`this entry's padding must have ${gap} bytes`, start);
  });
}
