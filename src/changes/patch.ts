// The changes as a diff that `git apply` takes. Text is carried as Latin-1, so that every byte comes out as it went in.
import { formatPatch, OMIT_HEADERS, type StructuredPatchHunk, structuredPatch } from "diff";
import { encodeName } from "../../protocol/names.ts";
import { readTarget } from "../backends/host/names.ts";
import type { Layer } from "../backends/overlay/layers/layer.ts";
import { unlessFailing } from "../filesystem/errors.ts";
import type { Stat } from "../sys/stat.ts";
import type { Item } from "./compare/index.ts";
import type { Sides } from "./directories.ts";
import { trying } from "./errors.ts";
import { contentOf, holding, isDirectoryAt, isFile, isSymlink } from "./files.ts";
import { inOrder } from "./report.ts";
import type { Work } from "./work.ts";

const MOST_BYTES = 8 * 2 ** 20;
/** The search takes the square of this. A file with more lines changed is shown as replaced whole. */
const MOST_EDITS = 4000;
const CONTEXT_LINES = 3;
const GITS_OWN = /(^|[/\\])(\.git|git~1)[. ]*($|[/\\:])/i;
const NO_NEWLINE = "\\ No newline at end of file";

/** A file as git sees it. */
interface Blob {
  readonly mode: string;
  readonly text: string;
}

const gitMode = (stat: Stat) => (isSymlink(stat) ? "120000" : stat.mode & 0o100 ? "100755" : "100644");

/** As git writes a name. The library's own quoting would lose bytes that are not UTF-8. */
function quoted(path: string): string {
  if (/^[!#-[\]-~]*$/.test(path)) return path;
  const octal = (byte: string) => `\\${byte.charCodeAt(0).toString(8).padStart(3, "0")}`;
  const bytes = encodeName(path).toString("latin1");
  return `"${bytes.replace(/["\\]/g, "\\$&").replace(/[^ -~]/g, octal)}"`;
}

function textOf(layer: Layer, path: string, stat: Stat): string {
  const bytes = isSymlink(stat) ? encodeName(holding(layer, path, readTarget)) : contentOf(layer, path, stat.size);
  return bytes.toString("latin1");
}

/** Why one side of a change cannot be in a patch, if it cannot. */
function objectionTo(layer: Layer, { path, kind }: Item, stat: Stat | undefined): string | undefined {
  if (!stat || isDirectoryAt(stat)) return undefined;
  if (GITS_OWN.test(path) || (isSymlink(stat) && /(^|\/)\.gitmodules$/i.test(path))) return "git's own";
  if (!isFile(stat)) return isSymlink(stat) ? undefined : "a special file";
  if (kind === "mode" || kind === "attributes") return undefined;
  if (stat.size > MOST_BYTES) return "too large";
  const bytes = unlessFailing(() => contentOf(layer, path, stat.size));
  return bytes ? (bytes.includes(0) ? "binary" : undefined) : "unreadable";
}

/** Why each change that git cannot be told of is left out. */
async function omissionsOf({ upper, onto }: Sides, items: readonly Item[], work: Work): Promise<Map<Item, string>> {
  const omitted = new Map<Item, string>();
  /** Directories that git would not remove, and those that it makes or removes along with their files. */
  const [staying, implied] = [new Set<Item | undefined>(), new Set<Item | undefined>()];
  await work.each("comparing", items.toReversed(), (item) => {
    const { kind, before, wanted, parent } = item;
    const isDirectory = [before, wanted].every((stat) => !stat || isDirectoryAt(stat));
    let reason = objectionTo(onto, item, before) ?? objectionTo(upper, item, wanted);
    if (kind === "mode" || kind === "attributes") {
      if (isDirectory || !before || !wanted || gitMode(before) === gitMode(wanted)) reason ??= "git does not keep it";
    } else if (isDirectory) {
      if (!implied.has(item) || staying.has(item)) reason = "a directory";
    } else if (staying.has(item)) reason ??= "the directory is not emptied";
    if (reason) omitted.set(item, reason);
    if (reason && kind === "deleted") staying.add(parent);
    if (!reason) implied.add(parent);
  });
  const blocked = new Set<Item | undefined>();
  for (const item of items) {
    if (blocked.has(item.parent)) omitted.set(item, "a file is in the way");
    const isInTheWay = omitted.has(item) && item.kind === "type" && isDirectoryAt(item.wanted);
    if (isInTheWay || blocked.has(item.parent)) blocked.add(item);
  }
  return omitted;
}

function replacingAll(old: string, fresh: string): StructuredPatchHunk {
  const linesOf = (text: string) => (text === "" ? [] : text.replace(/\n$/, "").split("\n"));
  const marked = (sign: string, text: string) => [
    ...linesOf(text).map((line) => sign + line),
    ...(text === "" || text.endsWith("\n") ? [] : [NO_NEWLINE]),
  ];
  const lines = [...marked("-", old), ...marked("+", fresh)];
  return { oldStart: 1, oldLines: linesOf(old).length, newStart: 1, newLines: linesOf(fresh).length, lines };
}

function diffOf(path: string, old: Blob | undefined, fresh: Blob | undefined): string {
  const [a, b] = [quoted(`a/${path}`), quoted(`b/${path}`)];
  const [from, to] = [old?.text ?? "", fresh?.text ?? ""];
  let head = `diff --git ${a} ${b}\n`;
  if (!old) head += `new file mode ${fresh?.mode}\n`;
  else if (!fresh) head += `deleted file mode ${old.mode}\n`;
  else if (old.mode !== fresh.mode) head += `old mode ${old.mode}\nnew mode ${fresh.mode}\n`;
  if (from === to) return head;
  const options = { context: CONTEXT_LINES, maxEditLength: MOST_EDITS };
  const found = from && to ? structuredPatch(a, b, from, to, undefined, undefined, options) : undefined;
  const unnamed = { oldFileName: undefined, newFileName: undefined, oldHeader: undefined, newHeader: undefined };
  const hunks = formatPatch({ ...unnamed, hunks: found?.hunks ?? [replacingAll(from, to)] }, OMIT_HEADERS);
  return `${head}--- ${old ? a : "/dev/null"}\n+++ ${fresh ? b : "/dev/null"}\n${hunks}`;
}

function diffsFor({ upper, onto }: Sides, { path, kind, before, wanted }: Item): string {
  const blobOf = (layer: Layer, stat: Stat | undefined) =>
    stat && !isDirectoryAt(stat)
      ? { mode: gitMode(stat), text: kind === "mode" ? "" : textOf(layer, path, stat) }
      : undefined;
  const [old, fresh] = [blobOf(onto, before), blobOf(upper, wanted)];
  if (kind === "type" && old && fresh) return diffOf(path, old, undefined) + diffOf(path, undefined, fresh);
  return old || fresh ? diffOf(path, old, fresh) : "";
}

/** What is left out is named first, in lines that git passes over. */
export async function* patchOf(sides: Sides, chosen: readonly Item[], work: Work): AsyncGenerator<Buffer> {
  const items = inOrder(chosen.filter(({ kind }) => kind));
  const omitted = await omissionsOf(sides, items, work);
  for (const item of items) {
    const reason = omitted.get(item);
    if (reason) yield Buffer.from(`# Left out, ${item.kind}: ${quoted(item.path || ".")} (${reason})\n`);
  }
  for (const item of items) {
    const text = omitted.has(item) ? "" : trying("read", item.path, () => diffsFor(sides, item));
    work.report();
    if (text !== "") yield Buffer.from(text, "latin1");
  }
}
