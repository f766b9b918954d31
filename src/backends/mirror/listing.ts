import { type DirectoryEntry, FileType } from "../../filesystem/attributes.ts";
import { AtFlag } from "../../sys/at.ts";
import { deviceOf, statx } from "../../sys/stat.ts";
import { unlessFailing } from "../host/failing.ts";
import type { HostFile } from "../host/file.ts";
import { listDirectory, mayBeMislisted } from "../host/listing.ts";
import { hostName } from "../host/names.ts";
import type { Node } from "./node.ts";
import type { NodeTable } from "./table.ts";

/** An open directory's entries, with the numbers that stat(2) gives through the mount. */
export function* listWithDots(
  { root, host, numbers }: NodeTable,
  node: Node,
  file: HostFile,
): Generator<DirectoryEntry> {
  yield { name: ".", mode: FileType.directory, ino: node.ino };
  yield { name: "..", mode: FileType.directory, ino: (node.place?.parent ?? node).ino };
  const volume = host.volumeOf(root, node.identity.volume, file.fd);
  const device = deviceOf(node.identity.volume);
  const { mountNames } = host.volumes;
  for (const entry of listDirectory(file.fd, file.rights)) {
    const { name, mode, ino = 0 } = entry;
    const stat =
      mayBeMislisted(entry, volume, mountNames) &&
      unlessFailing(() => statx(file.fd, hostName(name), AtFlag.STATX_DONT_SYNC));
    yield stat
      ? { name, mode: stat.mode, ino: numbers.shown(stat.dev, stat.ino) }
      : { name, mode, ino: numbers.shown(device, ino) };
  }
}
