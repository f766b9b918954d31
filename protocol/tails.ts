// The variable-length parts that the message table names.
import { IOCTL_MAX_IOV } from "./constants.ts";
import { readDirents, writeDirents } from "./dirents.ts";
import { type Fields, type Layout, planOf } from "./fields.ts";
import { ForgetOne, IoctlIovec, RemovemappingOne } from "./layouts/index.ts";
import type { Direntplus } from "./part-types.ts";
import type { Reader } from "./reader.ts";
import type { Writer } from "./writer.ts";

export interface Tail<Value = unknown> {
  /** The field of the fixed struct that counts this part's bytes or items. */
  readonly countedBy?: string;
  read(reader: Reader, count: number): Value;
  /** Returns the count. */
  write(writer: Writer, value: unknown): number;
}

const writeBytes = (writer: Writer, data: unknown) => writer.payload(data);
const writeName = (writer: Writer, name: unknown) => writer.name(name);

function countedBytes(countedBy: string): Tail<Uint8Array> {
  return { countedBy, read: (reader, size) => reader.take(size, "the payload"), write: writeBytes };
}

function structs<Item extends Layout>(layout: Item, countedBy: string, limit = Infinity): Tail<Fields<Item>[]> {
  const tooMany = (count: number) => `${countedBy} is ${count}, above the limit of ${limit}`;
  return {
    countedBy,
    read(reader, count) {
      if (count > limit) reader.fail(tooMany(count));
      return reader.list(count, layout.baseSize, () => reader.struct(layout));
    },
    write(writer, items) {
      const count = writer.list(items, (item) => writer.struct(planOf(layout), item));
      return count > limit ? writer.fail(tooMany(count)) : count;
    },
  };
}

export const tails = {
  /** Ends with a NUL. */
  name: { read: (reader) => reader.name(), write: writeName },
  countedName: {
    countedBy: "namelen",
    read(reader, length) {
      const start = reader.at;
      const name = reader.name();
      const found = reader.at - start - 1;
      return found === length ? name : reader.fail(`namelen is ${length}, but the name has ${found} bytes`, start);
    },
    write: writeName,
  },
  /** Names up to the end of the message. */
  names: {
    read(reader) {
      const names: string[] = [];
      while (reader.remaining > 0) names.push(reader.name());
      return names;
    },
    write: (writer, names) => writer.list(names, (name) => writer.name(name)),
  },
  /** The rest of the message, with no closing NUL. */
  text: { read: (reader) => reader.text(reader.remaining), write: (writer, text) => writer.text(text) },
  bytes: { read: (reader) => reader.take(reader.remaining, "the payload"), write: writeBytes },
  /** Bytes that the receiver ignores. The key is absent when there are none. */
  trailing: {
    read: (reader) => (reader.remaining > 0 ? reader.take(reader.remaining, "the rest") : undefined),
    write: writeBytes,
  },
  sizedBytes: countedBytes("size"),
  ioctlInput: countedBytes("in_size"),
  inVectors: structs(IoctlIovec, "in_iovs", IOCTL_MAX_IOV),
  outVectors: structs(IoctlIovec, "out_iovs", IOCTL_MAX_IOV),
  forgets: structs(ForgetOne, "count"),
  mappings: structs(RemovemappingOne, "count"),
  nodeids: {
    countedBy: "count",
    read: (reader, count) => reader.list(count, 8, () => reader.view.getBigUint64(reader.skip(8, "a nodeid"), true)),
    write: (writer, nodeids) => writer.list(nodeids, (nodeid) => writer.integer("u64", nodeid)),
  },
  dirents: {
    read: (reader) => readDirents(reader, false),
    write: (writer, entries) => writeDirents(writer, entries, false),
  },
  direntsPlus: {
    read: (reader) => readDirents(reader, true) as Direntplus[],
    write: (writer, entries) => writeDirents(writer, entries, true),
  },
} satisfies Record<string, Tail>;

export type TailKind = keyof typeof tails;
