// Real programs on our backends, their peers and the bare directory.
import { mkdirSync } from "node:fs";
import { basename, join } from "node:path";
import { formatNumber } from "../../src/bench/format.ts";
import { measurePrograms, type ProgramResult } from "../../src/bench/programs/measure.ts";
import {
  type Cache,
  onlyReads,
  PROGRAM_NAMES,
  type Program,
  type Rehearsed,
} from "../../src/bench/programs/program.ts";
import { newFolderName } from "../../src/bench/stage.ts";
import { sum } from "../../src/bench/statistics.ts";
import { MIB, Unsupported } from "../../src/bench/workloads.ts";
import { drawChart } from "../chart.ts";
import {
  formatMedian,
  formatRatio,
  meanSpeedOver,
  rowsOf,
  type Series,
  seriesOf,
  speedOver,
  USERS,
} from "../figures.ts";
import type { Comparison, Group } from "../group.ts";
import { PROJECTS } from "../projects.ts";
import { type Rig, run } from "../rig.ts";
import { bare, bindfs, fuseOverlayfs, mirror, ours, overlay, passthroughHp } from "../servers.ts";

const SERVERS = {
  bare,
  memory: ours("memory"),
  mirror: mirror(),
  "mirror-exclusive": mirror("exclusive"),
  bindfs,
  passthrough_hp: passthroughHp,
  overlay: overlay(),
  "overlay-exclusive": overlay("exclusive"),
  "fuse-overlayfs": fuseOverlayfs,
};

const PROJECT_NAMES = Object.keys(PROJECTS) as (keyof typeof PROJECTS)[];

const AGAINST_PEERS: Comparison[] = [
  { server: "mirror", peers: ["bindfs", "passthrough_hp"], goal: () => 1, meanGoal: 1.25 },
  { server: "overlay", peers: ["fuse-overlayfs"], goal: () => 1, meanGoal: 1.25 },
];

const AGAINST_BARE = ["memory", "mirror-exclusive", "overlay-exclusive"].map((server) => ({
  server,
  peers: ["bare"],
  goal: (row: string) => (/^(git status|find|grep -r), warm$/.test(row) ? 0.8 : undefined),
}));

/** To keep a full run short, it leaves out what the page does not show. */
function isShown({ account }: Rig, server: string, program: Program, cache: Cache): boolean {
  if (AGAINST_PEERS.some((pair) => pair.server === server || pair.peers.includes(server))) return true;
  return (onlyReads(program) && cache === "warm") || (account !== undefined && !server.endsWith("exclusive"));
}

/** Each with the result that it gives on a plain directory. */
async function gather(rig: Rig): Promise<Rehearsed[]> {
  const plain = await rig.engine.plainWorkshop();
  const { tree, environment, programs } = await plain.call("gather", rig.chosen(PROGRAM_NAMES), rig.choices.tree);
  rig.notes.add(
    `The tree is ${basename(tree.path)}: ${formatNumber(tree.files)} files, ${formatNumber(tree.bytes / MIB)} MiB.`,
  );
  const all = [...programs];
  for (const name of rig.chosen(PROJECT_NAMES)) {
    const source = rig.newFolder();
    try {
      const project = PROJECTS[name](source, rig);
      rig.handOver(source);
      all.push(await plain.call("rehearse", { name, directory: name, source, environment, ...project }));
    } catch (error) {
      if (!(error instanceof Unsupported)) throw error;
      all.push({ name, title: name, obstacle: error.message });
    }
  }
  return all;
}

/** The trees are there before the mount is, so an overlay has them in its lower layer. */
function lay(rig: Rig, programs: readonly Rehearsed[], folder: string): void {
  mkdirSync(folder);
  for (const program of programs) {
    if ("obstacle" in program || program.source === undefined || program.removes) continue;
    run(["cp", "-R", "--preserve=timestamps", program.source, join(folder, program.directory)]);
  }
  rig.handOver(folder);
}

function seriesFrom(rig: Rig, result: ProgramResult, server: string, hasBothCaches: boolean): Series[] {
  const row = hasBothCaches ? `${result.title}, ${result.cache}` : result.title;
  if (result.status === "failed") throw new Error(`${row} failed on ${server}: ${result.reason}`);
  if (result.status !== "measured") {
    rig.notes.add(`Skipped ${row}${result.cache ? ` on ${server}` : ""}: ${result.reason}.`);
    return [];
  }
  const runs = sum(result.rounds.map(({ operations }) => operations));
  const counts = result.server?.requests;
  const requests = counts && Object.fromEntries(Object.entries(counts).map(([name, count]) => [name, count / runs]));
  const values = result.rounds.map(({ operations, seconds }) => (1000 * seconds) / operations);
  return [
    {
      row,
      server,
      unit: "ms",
      values,
      cpuMilliseconds: result.server?.cpuMilliseconds,
      requests: requests ?? undefined,
    },
  ];
}

export const programs: Group = {
  pace: { rounds: 3, seconds: 0.3 },
  users: USERS,
  servers: Object.keys(SERVERS),
  workloads: [...PROGRAM_NAMES, ...PROJECT_NAMES],
  comparisons: [...AGAINST_PEERS, ...AGAINST_BARE],

  async measure(rig) {
    const [all, folder] = [await gather(rig), newFolderName()];
    const sites = await rig.start(SERVERS, (source, label) => {
      if (label !== "memory") lay(rig, all, join(source, folder));
    });
    const targets = await Promise.all(sites.map((site) => rig.engine.withWorkshop(site, folder)));
    const results = await measurePrograms(targets, all, rig.pace, {
      includes: (target, program, cache) =>
        rig.choices.servers !== undefined || isShown(rig, sites[target]?.label ?? "", program, cache),
      // These two bring the compiler to the paths that write, and a warm run needs a run before it.
      warmsUp: (program, cache) => program.directory === "unpacked" || (onlyReads(program) && cache === "warm"),
      onProgress() {},
    });
    return results.flatMap((result) => {
      const hasBothCaches = results.some(
        ({ workload, cache }) => workload === result.workload && cache !== result.cache,
      );
      return seriesFrom(rig, result, sites[result.target]?.label ?? "", hasBothCaches);
    });
  },

  tables(runs) {
    const { user = runs.root } = runs;
    const servers = Object.keys(SERVERS);
    const times = rowsOf(user).map((row) => [row, ...servers.map((name) => formatMedian(seriesOf(user, row, name)))]);
    const columns = AGAINST_PEERS.flatMap((comparison) => USERS.map((who) => ({ ...comparison, who })));
    return [
      [["Milliseconds", ...servers], ...times],
      [
        ["Speed over the faster peer's", ...columns.map(({ server, who }) => `${server}, as ${who}`)],
        ...rowsOf(user).map((row) => [
          row,
          ...columns.map(({ server, peers, who }) => formatRatio(speedOver(runs[who], row, server, peers)?.median)),
        ]),
        [
          "Geometric mean",
          ...columns.map(({ server, peers, who }) => formatRatio(meanSpeedOver(runs[who], server, peers))),
        ],
      ],
    ];
  },

  chart: ({ user, root }) => drawChart(user ?? root, ["bare", "bindfs", "passthrough_hp", "fuse-overlayfs"]),
};
