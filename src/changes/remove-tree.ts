import { Errno } from "../../protocol/errno.ts";
import { statOf } from "../backends/host/attributes.ts";
import { hold, hostName } from "../backends/host/names.ts";
import { isFullRoot } from "../backends/host/unmapped/ids.ts";
import { entriesOf, isDirectory, joinPath } from "../backends/overlay/layers/layer.ts";
import { removeEntry } from "../backends/overlay/layers/upper.ts";
import { errno } from "../filesystem/errors.ts";
import { unlinkat } from "../sys/at.ts";
import { check } from "../sys/descriptors.ts";
import { close } from "../sys/files.ts";
import { chmod } from "../sys/metadata.ts";
import { type Stat, statx } from "../sys/stat.ts";
import { permissionsOf } from "./files.ts";

export const OWNER_ACCESS = 0o700;

/** Lets this user list and change a directory of their own. Returns whether its mode had to change. */
export function openUp(fd: number, stat: Stat): boolean {
  const isClosed = (stat.mode & OWNER_ACCESS) !== OWNER_ACCESS && !isFullRoot();
  return isClosed && chmod(fd, permissionsOf(stat) | OWNER_ACCESS) === 0;
}

interface Level {
  readonly fd: number;
  readonly path: string;
  /** What is left in it. The last one is being removed. */
  names: string[];
}

/**
 * Removes a name and all below it, and yields each path before it goes. `path` is that of the `directory`. It follows
 * no symlink, and stops at a mount with EBUSY.
 */
export function* removing(directory: number, path: string, name: string): Generator<{ readonly path: string }> {
  const { volume } = statOf(directory);
  const top: Level = { fd: directory, path, names: statx(directory, hostName(name)) ? [name] : [] };
  const entered: Level[] = [];
  try {
    for (let level = top; top.names.length > 0; level = entered.at(-1) ?? top) {
      const next = level.names.at(-1);
      if (next === undefined) {
        yield level;
        close(level.fd);
        entered.pop();
        const parent = entered.at(-1) ?? top;
        removeEntry(parent.fd, hostName(parent.names.pop() ?? ""));
        continue;
      }
      yield { path: joinPath(level.path, next) };
      const result = unlinkat(level.fd, hostName(next), 0);
      const fd = result === -Errno.EISDIR ? hold(level.fd, hostName(next)) : undefined;
      if (fd === undefined) {
        if (result !== -Errno.ENOENT) check(result, "unlink");
        level.names.pop();
        continue;
      }
      const below: Level = { fd, path: joinPath(level.path, next), names: [] };
      entered.push(below);
      const stat = statOf(fd);
      if (stat.volume !== volume || !isDirectory(stat)) throw errno("EBUSY");
      openUp(fd, stat);
      below.names = entriesOf(fd).map((entry) => entry.name);
    }
  } finally {
    for (const { fd } of entered) close(fd);
  }
}

export function removeTree(directory: number, name: string): void {
  for (const _ of removing(directory, "", name));
}
