// Changes as people read them.
import { parentOf } from "../../changes/files.ts";
import type { Change, ChangeKind, Changes, FileState } from "../../changes/types.ts";
import { bytesText, counted, countText, pathText } from "../../trace/show/text.ts";

/** More paths than this in a new directory take one line, and so do more new directories side by side. */
const MOST_UNFOLDED = 10;
const KIND_WIDTH = "attributes".length;
const TOTALS: Readonly<Record<ChangeKind, string>> = {
  added: "added",
  modified: "modified",
  deleted: "deleted",
  type: "changed in type",
  mode: "changed in mode",
  attributes: "changed in attributes",
};

const nameOf = ({ path, before, after }: Change) =>
  pathText((after ?? before)?.type === "directory" ? `${path}/` : path);
const typeText = ({ type }: FileState) => type.replace("Device", " device");

function detailsOf({ kind, before, after, conflict }: Change): string[] {
  const details: string[] = [];
  const shift = (text: (state: FileState) => string) => {
    if (before && after && text(before) !== text(after)) details.push(`${text(before)} to ${text(after)}`);
  };
  if (kind === "type") shift(typeText);
  else shift(({ mode }) => mode.toString(8).padStart(3, "0"));
  shift(({ uid, gid }) => `${uid}:${gid}`);
  if (kind === "attributes" && details.length === 0) details.push("xattrs or ACL");
  if (kind === "added" && after && after.type !== "file" && after.type !== "directory") details.push(typeText(after));
  if (conflict) details.push(`CONFLICT: ${conflict} there since`);
  return details;
}

function lineOf(change: Change, fold: Fold | undefined): string {
  const details = [...detailsOf(change), ...(fold ? countsOf(fold) : [])];
  const line = `${change.kind.padEnd(KIND_WIDTH)} ${fold?.name ?? nameOf(change)}`;
  return details.length > 0 ? `${line} (${details.join(", ")})` : line;
}

/** New directories that take one line. */
export interface Fold {
  /** As the line names them. */
  readonly name: string;
  readonly tops: readonly Change[];
  readonly inside: readonly Change[];
}

/** Each new directory that is in no other, and has no conflict that would be folded away. */
function newTrees(changes: readonly Change[]): { top: Change; inside: Change[] }[] {
  const trees = [];
  for (let at = 0, top = changes[0]; top; top = changes[++at]) {
    if (top.after?.type !== "directory" || top.before?.type === "directory") continue;
    const start = at + 1;
    while (changes[at + 1]?.path.startsWith(`${top.path}/`)) at++;
    const inside = changes.slice(start, at + 1);
    if (![top, ...inside].some(({ conflict }) => conflict)) trees.push({ top, inside });
  }
  return trees;
}

export function foldsOf(changes: readonly Change[]): Fold[] {
  const byParent = new Map<string, ReturnType<typeof newTrees>>();
  for (const tree of newTrees(changes)) {
    // The top level keeps its names, and so does a directory that takes the place of a file.
    const parent = tree.top.kind === "added" ? parentOf(tree.top.path) : "";
    if (!byParent.get(parent)?.push(tree)) byParent.set(parent, [tree]);
  }
  return [...byParent].flatMap(([parent, trees]): Fold[] => {
    if (parent !== "" && trees.length > MOST_UNFOLDED) {
      const inside = trees.flatMap((tree) => tree.inside);
      return [{ name: `${pathText(parent)}/*/`, tops: trees.map(({ top }) => top), inside }];
    }
    const big = trees.filter(({ inside }) => inside.length > MOST_UNFOLDED);
    return big.map(({ top, inside }) => ({ name: nameOf(top), tops: [top], inside }));
  });
}

function countsOf({ tops, inside }: Fold): string[] {
  const files = inside.filter(({ after }) => after?.type !== "directory");
  return [
    ...(tops.length > 1 ? [counted(tops.length, "new directory", "new directories")] : []),
    counted(files.length, "file"),
    bytesText(files.reduce((sum, { after }) => sum + (after?.size ?? 0), 0)),
  ];
}

export const isEmpty = ({ changes, touched }: Changes) => changes.length + touched.length === 0;

/** Such as "2 added, 1 deleted". */
export function totalsOf({ changes, touched }: Changes): string {
  const parts = Object.entries(TOTALS).flatMap(([kind, words]) => {
    const count = changes.filter((change) => change.kind === kind).length;
    return count > 0 ? [`${countText(count)} ${words}`] : [];
  });
  if (touched.length > 0) parts.push(`${countText(touched.length)} only touched`);
  return parts.join(", ");
}

export function* summaryOf(report: Changes, { all = false } = {}): Generator<string> {
  const { changes, touched, interrupted } = report;
  const folds = foldsOf(all ? [] : changes);
  const heads = new Map(folds.map((fold) => [fold.tops[0], fold]));
  const folded = new Set(folds.flatMap(({ tops, inside }) => [...tops.slice(1), ...inside]));
  for (const change of changes) if (!folded.has(change)) yield lineOf(change, heads.get(change));
  if (all) for (const path of touched) yield `${"touched".padEnd(KIND_WIDTH)} ${pathText(path)}`;
  const conflicts = changes.filter(({ conflict }) => conflict).length;
  if (isEmpty(report)) yield "No changes.";
  else yield `In all: ${totalsOf(report)}${conflicts > 0 ? `; ${counted(conflicts, "conflict")}` : ""}.`;
  if (interrupted) yield "An apply has not finished. Run it again.";
}

export const conflictLine = (change: Change) =>
  `conflict: ${nameOf(change)} was ${change.conflict} since the command ran`;
