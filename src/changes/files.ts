// Reads the files of either directory. No symlink is followed, and no mode is changed to get at a file.
import { decodeName } from "../../protocol/names.ts";
import type { Held } from "../backends/host/attributes.ts";
import { visibleXattrs } from "../backends/overlay/copy-up/attributes.ts";
import { readXattrDespiteMode } from "../backends/overlay/deputy/own-files.ts";
import { entriesOf, type Layer, openToRead } from "../backends/overlay/layers/layer.ts";
import { FileType, typeOf } from "../filesystem/attributes.ts";
import { errno, unlessFailing } from "../filesystem/errors.ts";
import { check } from "../sys/descriptors.ts";
import { close, closing, pread } from "../sys/files.ts";
import type { Stat } from "../sys/stat.ts";

/** It says where a file lies, so it must not travel with a copy. */
const SECURITY_LABEL = "security.selinux";

export const isFile = ({ mode }: Stat) => typeOf(mode) === FileType.file;
export const isDirectoryAt = (stat: Stat | undefined) => stat !== undefined && typeOf(stat.mode) === FileType.directory;
export const isSymlink = ({ mode }: Stat) => typeOf(mode) === FileType.symlink;
export const permissionsOf = ({ mode }: Stat) => mode & 0o7777;
export const identityOf = ({ dev, ino }: Stat) => `${dev}:${ino}`;
export const parentOf = (path: string) => path.slice(0, Math.max(path.lastIndexOf("/"), 0));
export const nameOf = (path: string) => path.slice(path.lastIndexOf("/") + 1);
/** Equal for names that a filesystem may take for one, as those of macOS and Windows do. */
export const folded = (name: string) => name.normalize().toUpperCase();

/** Whether a path is `directory` or lies in it. Both are absolute. */
export const isWithin = (path: string, directory: string) => `${path}/`.startsWith(directory.replace(/\/?$/, "/"));

/** Where a layer is now. */
export const placeOf = ({ root }: Layer) => root.path.replace(/(?<=.)\/$/s, "");

/** Opens a path that was there a moment ago. */
export function held(layer: Layer, path: string): Held {
  const found = layer.open(path);
  if (!found) throw errno("ENOENT");
  return found;
}

export function holding<Result>(layer: Layer, path: string, use: (fd: number, stat: Stat) => Result): Result {
  const { fd, stat } = held(layer, path);
  return closing(fd, () => use(fd, stat));
}

export const namesIn = ({ root }: Layer) => entriesOf(root.fd).map(({ name }) => name);

/** Opens a regular file to read. Anything that has taken its place could block, or act on being opened. */
export function openContent(layer: Layer, path: string): number {
  return holding(layer, path, (fd, stat) => {
    if (!isFile(stat)) throw errno("ESTALE");
    return openToRead(fd);
  });
}

/** As `closing`, for work that waits. */
export async function closingAfter<Result>(fd: number, use: (fd: number) => Promise<Result>): Promise<Result> {
  try {
    return await use(fd);
  } finally {
    close(fd);
  }
}

/** Fills `into`, or as much of it as the file has from `offset`, and returns that part. */
export function readInto(fd: number, into: Buffer, offset: number): Buffer {
  let length = 0;
  for (let count = 1; count > 0 && length < into.length; length += count) {
    count = check(pread(fd, into.subarray(length), into.length - length, offset + length), "read");
  }
  return into.subarray(0, length);
}

export function contentOf(layer: Layer, path: string, size: number): Buffer {
  return closing(openContent(layer, path), (fd) => readInto(fd, Buffer.allocUnsafe(size), 0));
}

/** The xattrs that are the file's own. */
export const ownXattrs = (fd: number) => visibleXattrs(fd).filter((name) => name !== SECURITY_LABEL);

/** The path in the top lower layer that an upper file is noted to be a copy of. */
export function originOf(fd: number, stat: Stat): string | undefined {
  const space = isFile(stat) || isDirectoryAt(stat) ? "user" : "trusted";
  const read = (kind: string) => unlessFailing(() => readXattrDespiteMode(fd, `${space}.overlay.fusewire.${kind}`));
  const note = read("origin") ?? read("owner");
  return note && /^0:(.*)$/s.exec(decodeName(note))?.[1];
}
