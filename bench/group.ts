// A group is a part of the benchmark that can be run, and published, by itself.
//
// To add one, write a file in groups/, name it in groups/index.ts, and put the lines <!-- bench:NAME --> and
// <!-- /bench:NAME --> where its tables belong in docs/performance.md.
import type { Pace } from "../src/bench/programs/measure.ts";
import type { Run, Runs, Series, Table, User } from "./figures.ts";
import type { Rig } from "./rig.ts";

/** A ratio of speeds that the terminal shows. */
export interface Comparison {
  readonly server: string;
  /** The fastest of them counts. */
  readonly peers: readonly string[];
  /** The least ratio that we aim for in a row. */
  goal?(row: string): number | undefined;
  /** The same for the geometric mean of the rows. */
  readonly meanGoal?: number;
}

export interface Group {
  /** What `--rounds` and `--seconds` replace. */
  readonly pace: Pace;
  /** Who runs it, unless `--users` says otherwise. */
  readonly users: readonly User[];
  /** The names that `--servers` and `--workloads` choose from. */
  readonly servers?: readonly string[];
  readonly workloads?: readonly string[];
  readonly comparisons?: readonly Comparison[];
  /** Whatever it starts through the rig is taken down afterwards. It throws if a result was wrong. */
  measure(rig: Rig): Promise<Series[]>;
  /** A sentence for each limit that the figures break. The run then fails, and is not published. */
  faults?(run: Run): string[];
  /** For the page. It gets only what was stored, so that the page can be drawn again without measuring. */
  tables(runs: Runs): Table[];
  /** An SVG document for docs/performance.svg, which only one group draws. */
  chart?(runs: Runs): string;
}
