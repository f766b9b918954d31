import { printable } from "../../../protocol/names.ts";
import { type MountEntry, tagsOf } from "../../mount/table/entry.ts";
import type { ServerState } from "./health.ts";

/** Undefined for a mount that is not FUSE. */
export type StateOf = (mount: MountEntry) => ServerState | undefined;

/** Deeper mounts are drawn at this depth, so that a tall stack of them gives no endless lines. */
const DEEPEST = 32;
/** A longer cell does not widen its column. */
const WIDEST = 60;

function sourceOf({ source, root }: MountEntry): string {
  return root === "/" ? source : `${source}[${root}]`;
}

/** The fields of `findmnt --json`, and then those that it has no name for. */
export function jsonOf(mount: MountEntry, state: ServerState | undefined): Record<string, unknown> {
  const [access, ...own] = mount.options.split(",");
  const [superAccess, ...inherited] = mount.superOptions.split(",");
  return {
    id: mount.id,
    parent: mount.parentId,
    "maj:min": mount.device,
    fsroot: mount.root,
    target: mount.target,
    source: sourceOf(mount) || null,
    fstype: mount.fstype,
    options: [superAccess === "ro" ? "ro" : access, ...own, ...inherited].join(","),
    "vfs-options": mount.options,
    "fs-options": mount.superOptions,
    "opt-fields": tagsOf(mount) || null,
    propagation: mount.propagation,
    "peer-group": mount.peerGroup ?? null,
    master: mount.master ?? null,
    "propagate-from": mount.propagateFrom ?? null,
    server: state ?? null,
    dead: state === "dead",
  };
}

/** Each mount after its parent, with the lines that lead to it. */
function* branches(table: readonly MountEntry[]): Generator<[MountEntry, string]> {
  const children = new Map(table.map(({ id }) => [id, [] as MountEntry[]]));
  const roots: MountEntry[] = [];
  for (const mount of table) ((mount.parentId !== mount.id && children.get(mount.parentId)) || roots).push(mount);
  const waiting = roots.reverse().map((mount) => ({ mount, branch: "", indent: "" }));
  for (let next = waiting.pop(); next; next = waiting.pop()) {
    yield [next.mount, next.branch];
    const indent = next.indent.slice(0, 2 * DEEPEST);
    for (const [fromLast, mount] of (children.get(next.mount.id) ?? []).reverse().entries()) {
      waiting.push({ mount, branch: indent + (fromLast ? "├─" : "└─"), indent: indent + (fromLast ? "│ " : "  ") });
    }
  }
}

export function drawTree(table: readonly MountEntry[], stateOf: StateOf): string {
  const rows = [["TARGET", "SOURCE", "FSTYPE", "PROPAGATION", ""]];
  for (const [mount, branch] of branches(table)) {
    const state = stateOf(mount);
    const mark = state === "dead" || state === "unresponsive" ? `(${state})` : "";
    rows.push([branch + mount.target, sourceOf(mount), mount.fstype, tagsOf(mount) || "private", mark].map(printable));
  }
  const widths: number[] = [];
  for (const row of rows) {
    for (const [column, { length }] of row.entries())
      widths[column] = Math.max(widths[column] ?? 0, length > WIDEST ? 0 : length);
  }
  const line = (row: string[]) => row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join("  ");
  return rows.map((row) => line(row).trimEnd()).join("\n");
}
