// A group is a part of the benchmark that can be run, and rewritten in the docs, by itself.
import type { Sizes } from "./health/checks.ts";
import type { PeerFolders, Programs } from "./programs.ts";
import type { ServerName } from "./servers.ts";
import type { WorkloadName } from "./tables.ts";

/** For turns that take a second or more. */
export const MOST_LONG_ROUNDS = 5;

export interface Options extends PeerFolders, Sizes {
  readonly servers?: readonly ServerName[];
  readonly workloads?: readonly WorkloadName[];
  readonly clients?: readonly number[];
  readonly checks?: readonly string[];
  readonly rounds: number;
  readonly seconds: number;
  readonly warmup: number;
  /** The size of the smaller listing. */
  readonly names: number;
  readonly traceMib: number;
  readonly spin: boolean;
}

/** Its first row is the heading. */
export type Table = readonly (readonly string[])[];

export interface Section {
  readonly tables: readonly Table[];
  /** What was skipped, and what else a reader of the figures has to know. */
  readonly notes?: readonly string[];
  readonly versions?: readonly string[];
  /** An SVG document. */
  readonly chart?: string;
  /** Every round, for `--json`. */
  readonly results: unknown;
}

export type Group = (programs: Programs, options: Options) => Promise<Section>;
