import { realpathSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { decodeName, encodeName, quote } from "../../../protocol/names.ts";
import { unlessFailing } from "../../filesystem/errors.ts";
import { checkOptionsOf, flag, isPath, OptionError, type Rule } from "../../options/index.ts";

export interface OverlayOptions {
  /** The directories to show, the topmost first. They are never written. At most 500. */
  readonly lower: string | readonly string[];
  /** The directory that takes the changes. It is made if it is missing. Default: none, so changes give EROFS. */
  readonly upper?: string | undefined;
  /** A directory on the same mount as `upper`, for unfinished copies. Default: a hidden one inside `upper`. */
  readonly work?: string | undefined;
  /**
   * Promise that nothing but this mount changes the layers. The kernel then keeps everything, and opens files by itself.
   * Default false: changes to a layer show within a second.
   */
  readonly exclusive?: boolean | undefined;
}

export interface Layout {
  readonly lower: readonly [string, ...string[]];
  readonly upper: string | undefined;
  readonly work: string | undefined;
}

const MOST_LOWER_LAYERS = 500;

export const refusal = (code: string, message: string) => Object.assign(new Error(message), { code });

const directory: Rule = { expected: "the path of a directory", accepts: isPath };
const directories: Rule = {
  expected: "the path of a directory, or a list of them",
  accepts: (value) => [value].flat().every(isPath),
};

/** Where a path leads, or will once its missing directories are made. */
export function resolved(path: string): string {
  const real = unlessFailing(() => decodeName(realpathSync.native(encodeName(path), "buffer")));
  return real ?? (dirname(path) === path ? path : join(resolved(dirname(path)), basename(path)));
}

/** What a directory is, and then each one above it. Numbers see through bind mounts, where paths do not. */
function lineage(path: string): string[] {
  const stat = unlessFailing(() => statSync(encodeName(path), { bigint: true }));
  return [stat ? `${stat.dev}:${stat.ino}` : path, ...(dirname(path) === path ? [] : lineage(dirname(path)))];
}

function refuseOverlap({ lower, upper, work }: Layout): void {
  const all = [...lower.map((path) => ["lower", path]), ["upper", upper], ["work", work]].flatMap(([role, path]) =>
    path === undefined ? [] : [{ title: `${role} directory ${quote(path)}`, line: lineage(resolved(path)) }],
  );
  for (const inner of all.toReversed()) {
    const outer = all.find((other) => other !== inner && inner.line.includes(other.line[0] ?? ""));
    if (!outer) continue;
    const relation = inner.line[0] === outer.line[0] ? "is also" : "is inside";
    throw refusal("EINVAL", `The ${inner.title} ${relation} the ${outer.title}. Give directories that lie apart.`);
  }
}

/** Checks the options, before anything is made. */
export function layoutOf(options: OverlayOptions): Layout {
  checkOptionsOf("overlay", options, { lower: directories, upper: directory, work: directory, exclusive: flag });
  const { lower: given = [], upper, work } = options;
  const paths: readonly string[] = [given].flat();
  if (paths.length === 0 || paths.length > MOST_LOWER_LAYERS) {
    throw new OptionError(`an overlay takes 1 to ${MOST_LOWER_LAYERS} lower directories, not ${paths.length}`);
  }
  const lower = paths as Layout["lower"];
  if (work !== undefined && upper === undefined) throw new OptionError("a work directory needs an upper directory");
  refuseOverlap({ lower, upper, work });
  return { lower, upper, work };
}
