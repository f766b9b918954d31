import { readlinkSync } from "node:fs";
import { errno } from "../../filesystem/errors.ts";
import { checkOptionsOf, integer, OptionError, oneOf } from "../../options/index.ts";
import { codeOf, MountError } from "../errors.ts";
import { mountinfoLines } from "../mountinfo.ts";
import { entryOfLine, type MountEntry } from "./entry.ts";
import { tableFromStatmount } from "./from-statmount.ts";
import { type MountNamespace, namespaceIdOf, namespaceInodeOf } from "./namespaces.ts";

export interface MountTableOptions {
  /** The process whose mounts to list, as it sees them. Default: this one. */
  readonly pid?: number | undefined;
  /** In place of `pid`, one of `mountNamespaces()`. */
  readonly namespace?: MountNamespace | undefined;
  /** Use only this source. Default: statmount where it can answer, and otherwise /proc/PID/mountinfo. */
  readonly from?: "statmount" | "mountinfo" | undefined;
}

type Process = number | "self";

function fromMountinfo(pid: Process | undefined): MountEntry[] {
  if (pid === undefined) throw errno("ESRCH");
  return Array.from(mountinfoLines(pid), entryOfLine);
}

/** statmount looks for propagate_from among the caller's mounts, whichever namespace it is asked about. */
function withPropagateFrom(table: MountEntry[], pid: Process | undefined): MountEntry[] {
  const groups = new Set(table.map(({ peerGroup }) => peerGroup));
  const hasHiddenMaster = ({ master }: MountEntry) => master !== undefined && !groups.has(master);
  const seen = pid !== undefined && table.some(hasHiddenMaster) ? fromMountinfo(pid) : [];
  const groupOf = new Map(seen.map(({ id, propagateFrom }) => [id, propagateFrom]));
  return table.map((mount) => ({ ...mount, propagateFrom: groupOf.get(mount.id) }));
}

function fromStatmount(pid: Process | undefined, namespace: MountNamespace | undefined): MountEntry[] {
  if (pid === "self") return tableFromStatmount(0n);
  // The paths that statmount gives start at the root of the namespace.
  if (!namespace && readlinkSync(`/proc/${pid}/root`) !== "/") throw errno("EXDEV");
  const id = namespace?.id ?? (pid === undefined ? undefined : namespaceIdOf(pid));
  if (id === undefined) throw errno("ENOSYS");
  return withPropagateFrom(tableFromStatmount(id), pid);
}

/** A process that is still in the namespace. */
export function memberOf({ inode, pids }: MountNamespace): Process | undefined {
  return (["self", ...pids] as const).find((pid) => namespaceInodeOf(pid) === inode);
}

function tableError(failure: unknown, { pid, namespace }: MountTableOptions): MountError {
  const code = codeOf(failure);
  const other = namespace ? `namespace ${namespace.inode}` : pid && `process ${pid}`;
  const closed = "only its owner and root may see them.";
  const reasons: Partial<Record<string, string>> = {
    ENOENT: other ? "it does not exist, or is hidden from this user." : "/proc is not mounted.",
    EINVAL: "it has exited.",
    ESRCH: "it has no process to ask, and statmount was not used or did not answer.",
    EACCES: closed,
    EPERM: closed,
    ENOSYS: "statmount needs Linux 6.13. Read them from mountinfo.",
    EXDEV: "it has a root directory of its own. Read them from mountinfo.",
  };
  const message = `Cannot list the mounts of ${other ?? "this process"}: ${reasons[code] ?? `${code}.`}`;
  return new MountError(code, message, { cause: failure });
}

function checkOptions(options: MountTableOptions): void {
  checkOptionsOf("mountTable", options, {
    pid: integer(1, 2 ** 31 - 1),
    namespace: { expected: "one of mountNamespaces()", accepts: (value) => Array.isArray(Object(value).pids) },
    from: oneOf("statmount", "mountinfo"),
  });
  if (options.pid !== undefined && options.namespace)
    throw new OptionError("Give mountTable() pid or namespace, not both.");
}

/**
 * The mounts that a process sees, oldest first. It asks no filesystem, so a dead or stuck one cannot hold it up.
 * @throws MountError ENOENT if there is no such process, or with the reason that the source in `from` cannot answer.
 */
export function mountTable(options: MountTableOptions = {}): MountEntry[] {
  checkOptions(options);
  const { namespace, from } = options;
  const pid = namespace ? memberOf(namespace) : (options.pid ?? "self");
  try {
    if (from !== "mountinfo") return fromStatmount(pid, namespace);
  } catch (error) {
    if (from === "statmount") throw tableError(error, options);
  }
  try {
    return fromMountinfo(pid);
  } catch (error) {
    throw tableError(error, options);
  }
}
