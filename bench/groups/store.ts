// A bucket in Ceph behind 20 ms a call, beside rclone and s3fs.
import { makeBucket } from "../../scripts/s3/bucket.ts";
import { CEPH_PROGRAMS, startCeph } from "../../scripts/s3/ceph.ts";
import { formatNumber } from "../../src/bench/format.ts";
import { findProgram } from "../../src/bench/programs/command.ts";
import { formatMedian, formatRatio, medianOf, type Run, type Series, seriesOf, speedOver } from "../figures.ts";
import type { Group } from "../group.ts";
import { type Rig, run } from "../rig.ts";
import { BUCKET, SERVER_NAMES, type ServerName, Stage } from "../store/stage.ts";
import { memoryOf, ROWS, type Setting, TRIALS } from "../store/trials.ts";

const PEERS: readonly ServerName[] = ["rclone", "s3fs"];
const MOST_CALLS = 4;
const MOST_MEBIBYTES = 300;
const MOST_GROWTH = 12;
const LISTING_ROWS = [ROWS.du, ROWS.ls];
const MEMORY_ROWS = [ROWS.writing, ROWS.reading, ROWS.readers];
const GOALS = { [ROWS.read]: 1.25, [ROWS.commit]: 4, [ROWS.background]: 1 };

const ownFigure = (figures: Run | undefined, row: string) => medianOf(seriesOf(figures, row, "fusewire")) ?? Number.NaN;
const ownCalls = (figures: Run, row: string) => seriesOf(figures, row, "fusewire")?.requests?.calls ?? Number.NaN;
const growthOf = (figures: Run | undefined, rowOf = (row: string) => row) =>
  ownFigure(figures, rowOf(ROWS.many)) / ownFigure(figures, rowOf(ROWS.few));

function isThere(rig: Rig, program: string): boolean {
  if (findProgram(program)) rig.versions.add(`${program} ${/\d+(\.\d+)+/.exec(run([program, "--version"]))?.[0]}`);
  else rig.notes.add(`Skipped ${program}: it is not installed.`);
  return findProgram(program) !== undefined;
}

export const store: Group = {
  pace: { rounds: 5, seconds: 0 },
  users: ["user"],
  servers: SERVER_NAMES,
  workloads: Object.keys(TRIALS),
  comparisons: (["fusewire", "background"] as const).map((server) => ({
    server,
    peers: PEERS,
    goal: (row) => GOALS[row],
  })),

  async measure(rig) {
    if (!isThere(rig, "radosgw")) {
      rig.notes.add(`This group needs Debian's ${Object.values(CEPH_PROGRAMS).join(", ")}.`);
      return [];
    }
    const asked = SERVER_NAMES.filter((name) => rig.choices.servers?.includes(name) ?? true);
    const usable = asked.filter((name) => !PEERS.includes(name) || isThere(rig, name));
    const series = new Map<string, Series>();
    const [ceph, stage] = [await startCeph(), new Stage(rig)];
    try {
      const setting: Setting = {
        stage,
        ceph,
        bucket: await makeBucket((await stage.proxy(ceph.connect)).endpoint, BUCKET),
        rounds: rig.pace.rounds,
        among: (...names) => names.filter((name) => usable.includes(name)),
        note(row, server, unit, value, calls) {
          const earlier = series.get(row + server);
          const requests = calls === undefined ? undefined : { calls: Math.max(calls, earlier?.requests?.calls ?? 0) };
          series.set(row + server, { row, server, unit, values: [...(earlier?.values ?? []), value], requests });
        },
      };
      for (const name of rig.chosen(Object.keys(TRIALS) as (keyof typeof TRIALS)[])) await TRIALS[name](setting);
      return [...series.values()];
    } finally {
      stage.close();
      await ceph.stop();
    }
  },

  faults(figures) {
    const limits: (readonly [string, number, number])[] = [
      ...LISTING_ROWS.map((row) => [`the number of calls for ${row}`, ownCalls(figures, row), MOST_CALLS] as const),
      ...MEMORY_ROWS.map((row) => [`the memory to ${row}`, ownFigure(figures, row), MOST_MEBIBYTES] as const),
      ["the growth of a listing's time", growthOf(figures), MOST_GROWTH],
      ["the growth of a listing's memory", growthOf(figures, memoryOf), MOST_GROWTH],
    ];
    return limits
      .filter(([, found, most]) => found > most)
      .map(([what, found, most]) => `${what} is ${formatNumber(found, 1)}, over ${most}`);
  },

  tables({ root, user = root }) {
    const ownOn = (row: string) => (row === ROWS.background ? "background" : "fusewire");
    const cell = (series: Series | undefined) =>
      series ? `${formatMedian(series)} (${formatNumber(series.requests?.calls ?? 0)})` : "-";
    const own = (row: string) => formatNumber(ownFigure(user, row));
    return [
      [
        ["Milliseconds (calls)", "fusewire", ...PEERS, "Speed over the faster peer's"],
        ...[...LISTING_ROWS, ...Object.keys(GOALS)].map((row) => [
          row,
          ...[ownOn(row), ...PEERS].map((server) => cell(seriesOf(user, row, server))),
          formatRatio(speedOver(user, row, ownOn(row), PEERS)?.median),
        ]),
      ],
      [
        ["fusewire alone", "Peak memory, MiB", "Milliseconds"],
        ...MEMORY_ROWS.map((row) => [row, own(row), ""]),
        [ROWS.few, own(memoryOf(ROWS.few)), own(ROWS.few)],
        [ROWS.many, own(memoryOf(ROWS.many)), `${own(ROWS.many)} (${formatRatio(growthOf(user))})`],
      ],
    ];
  },
};
