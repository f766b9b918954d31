// Shows and applies some changes, ten times as many, and the same few to a tree with twenty times the files.

import { Child } from "../../scripts/child.ts";
import { formatNumber } from "../../src/bench/format.ts";
import { nodeArgumentsFor } from "../../src/sys/runtime.ts";
import { formatRatio, medianOf, type Run, type Series, seriesOf, speedOver } from "../figures.ts";
import type { Group } from "../group.ts";
import { pathTo } from "../rig.ts";

export interface Case {
  readonly changes: number;
  readonly files: number;
}

const FEW: Case = { changes: 10_000, files: 10_000 };
const MANY: Case = { changes: 100_000, files: 100_000 };
const WIDE: Case = { changes: 10_000, files: 200_000 };
const CASES = [FEW, MANY, WIDE];
const STEPS = ["show", "apply"] as const;
const MOST_GROWTH = 12;
const PATIENCE_SECONDS = 300;

export type Timing = Record<(typeof STEPS)[number], number>;

const labelOf = ({ changes, files }: Case) => `${formatNumber(changes)} of ${formatNumber(files)}`;
const growthOf = (run: Run | undefined, step: string, to: Case) =>
  speedOver(run, step, labelOf(FEW), [labelOf(to)])?.median;

export const changes: Group = {
  pace: { rounds: 3, seconds: 1 },
  users: ["user"],

  async measure(rig) {
    const program = nodeArgumentsFor("./changes-program", import.meta.url);
    const library = pathTo("../dist/src/changes/index.js");
    const child = new Child("changes", [process.execPath, ...program, library], rig.account);
    const folders = CASES.map(() => rig.newFolder());
    const time = (index: number) =>
      child.ask<Timing>(JSON.stringify({ ...CASES[index], folder: folders[index] }), PATIENCE_SECONDS);
    // Or the compiler's work would count against the first case alone.
    await time(0);
    const rounds: Timing[][] = CASES.map(() => []);
    for (let round = 0; round < rig.pace.rounds; round++) {
      for (const [index, timings] of rounds.entries()) timings.push(await time(index));
    }
    await child.finish();
    return STEPS.flatMap((step) =>
      CASES.map(
        (which, index): Series => ({
          row: step,
          server: labelOf(which),
          unit: "ms",
          values: rounds[index]?.map((timing) => timing[step]) ?? [],
        }),
      ),
    );
  },

  faults: (run) =>
    STEPS.flatMap((step) => {
      const growth = growthOf(run, step, MANY) ?? Number.NaN;
      return growth <= MOST_GROWTH ? [] : `the time of ${step} grows ${formatNumber(growth, 1)} times`;
    }),

  tables({ root, user = root }) {
    const cell = (step: string, which: Case) => {
      const time = formatNumber(medianOf(seriesOf(user, step, labelOf(which))) ?? Number.NaN);
      return which === FEW ? time : `${time} (${formatRatio(growthOf(user, step, which))})`;
    };
    const rows = CASES.map((which) => [
      ...[which.changes, which.files].map((count) => formatNumber(count)),
      ...STEPS.map((step) => cell(step, which)),
    ]);
    return [[["Changes", "Files in the directory", ...STEPS.map((step) => `${step}, ms`)], ...rows]];
  },
};
