// The records that may end a request.
import { ExtensionType } from "./constants.ts";
import { isZero, paddingAfter, planOf } from "./fields.ts";
import { ExtHeader, Secctx, SuppGroups } from "./layouts/index.ts";
import type { Extension } from "./part-types.ts";
import type { Reader } from "./reader.ts";
import type { Writer } from "./writer.ts";

/** Records are sized, and `total_extlen` counts, in units of this many bytes. */
export const EXTENSION_UNIT = 8;

/** Reads records up to the reader's end. */
export function readExtensions(reader: Reader): Extension[] {
  const { end } = reader;
  const extensions: Extension[] = [];
  while (reader.remaining > 0) {
    const start = reader.at;
    const { size, type } = reader.struct(ExtHeader);
    if (size < ExtHeader.baseSize || size % EXTENSION_UNIT !== 0 || size > end - start) {
      reader.fail(`an extension claims ${size} bytes, not a multiple of 8 from 8 to ${end - start}`, start);
    }
    reader.end = start + size;
    const data = reader.bytes.subarray(reader.at, reader.end);
    const known = type <= ExtensionType.MAX_NR_SECCTX ? readContexts(reader, type) : readGroups(reader, type);
    extensions.push(known && reader.remaining === 0 ? known : { type, data });
    reader.at = reader.end;
    reader.end = end;
  }
  return extensions;
}

function skipCleanPadding(reader: Reader, start: number): boolean {
  return isZero(reader.take(paddingAfter(reader.at - start), "padding"));
}

function readContexts(reader: Reader, count: number): Extension | undefined {
  let clean = true;
  const contexts = reader.list(count, Secctx.baseSize, () => {
    const start = reader.at;
    const { size, padding } = reader.struct(Secctx);
    const context = { name: reader.name(), data: reader.take(size, "a security context") };
    if (!skipCleanPadding(reader, start) || padding !== 0) clean = false;
    return context;
  });
  return clean ? { type: "security", contexts } : undefined;
}

function readGroups(reader: Reader, type: number): Extension | undefined {
  if (type !== ExtensionType.GROUPS) return undefined;
  const start = reader.at;
  const { nr_groups } = reader.struct(SuppGroups);
  const groups = reader.list(nr_groups, 4, () => reader.view.getUint32(reader.skip(4, "a group"), true));
  return skipCleanPadding(reader, start) ? { type: "groups", groups } : undefined;
}

export function writeExtensions(writer: Writer, extensions: unknown): void {
  const header = planOf(ExtHeader);
  writer.list(extensions, (extension) => {
    const { type, contexts, groups, data } = writer.object(extension, "an extension");
    const start = writer.reserve(header.size);
    let number = type;
    if (type === "security") number = writeContexts(writer, contexts);
    else if (type === "groups") number = writeGroups(writer, groups);
    else writer.payload(data);
    writer.reserve(paddingAfter(writer.length - start));
    writer.set(header, start, "size", writer.length - start);
    writer.set(header, start, "type", number);
  });
}

/** Returns the record's type, which is the number of contexts. */
function writeContexts(writer: Writer, contexts: unknown): number {
  const count = writer.list(contexts, (context) => {
    const { name, data } = writer.object(context, "a security context");
    const start = writer.reserve(Secctx.baseSize);
    writer.name(name);
    writer.set(planOf(Secctx), start, "size", writer.payload(data));
    writer.reserve(paddingAfter(writer.length - start));
  });
  const limit = ExtensionType.MAX_NR_SECCTX;
  return count > limit ? writer.fail(`${count} security contexts are above the limit of ${limit}`) : count;
}

function writeGroups(writer: Writer, groups: unknown): number {
  const start = writer.reserve(SuppGroups.baseSize);
  const count = writer.list(groups, (group) => writer.integer("u32", group));
  writer.set(planOf(SuppGroups), start, "nr_groups", count);
  return ExtensionType.GROUPS;
}
