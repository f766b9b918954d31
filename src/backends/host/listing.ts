import { decodeName } from "../../../protocol/names.ts";
import { type DirectoryEntry, FileType } from "../../filesystem/attributes.ts";
import { check } from "../../sys/descriptors.ts";
import { getdents, LINUX_DIRENT, lseek, Whence } from "../../sys/files.ts";
import { FilesystemType, type Volume } from "./finding/volumes.ts";
import { acting, type Rights } from "./rights.ts";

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

/** What FUSE filesystems list where they know no number. */
const UNKNOWN_INO = 0xffffffff;

/** Whether stat(2) may give another number or device than the listing: on a mountpoint, a subvolume or overlayfs. */
export function mayBeMislisted({ name, mode, ino }: DirectoryEntry, volume: Volume, mountNames: ReadonlySet<string>) {
  if (volume.type === FilesystemType.overlay || ino === UNKNOWN_INO || mountNames.has(name)) return true;
  return volume.type === FilesystemType.btrfs && mode === FileType.directory;
}

/** The names in an open directory from its start, without the dots. They are read as they are taken. */
export function* listDirectory(fd: number, rights?: Rights): Generator<DirectoryEntry> {
  check(lseek(fd, 0, Whence.SET), "lseek");
  const next = () => acting(rights, () => readBatch(fd));
  for (let batch = next(); batch; batch = next()) yield* batch;
}
