import { decodeName } from "../../../protocol/names.ts";
import type { DirectoryEntry } from "../../filesystem/attributes.ts";
import { check } from "../../sys/descriptors.ts";
import { getdents, LINUX_DIRENT, lseek, Whence } from "../../sys/files.ts";

const records = Buffer.alloc(32_768);

/** Decodes a whole batch, since every listing shares the buffer. Returns undefined at the end. */
function readBatch(fd: number): DirectoryEntry[] | undefined {
  const end = check(getdents(fd, records, records.length), "getdents");
  if (end === 0) return undefined;
  const batch: DirectoryEntry[] = [];
  for (let at = 0; at < end; at += records.readUInt16LE(at + LINUX_DIRENT.length)) {
    const nameAt = at + LINUX_DIRENT.name;
    const name = decodeName(records, nameAt, records.indexOf(0, nameAt));
    if (name === "." || name === "..") continue;
    const inoAt = at + LINUX_DIRENT.ino;
    const ino = records.readUInt32LE(inoAt + 4) === 0 ? records.readUInt32LE(inoAt) : records.readBigUInt64LE(inoAt);
    batch.push({ name, ino, mode: records.readUInt8(at + LINUX_DIRENT.type) << 12 });
  }
  return batch;
}

/** The names in an open directory from its start, without the dots. They are read as they are taken. */
export function* listDirectory(fd: number): Generator<DirectoryEntry> {
  check(lseek(fd, 0, Whence.SET), "lseek");
  for (let batch = readBatch(fd); batch; batch = readBatch(fd)) yield* batch;
}
