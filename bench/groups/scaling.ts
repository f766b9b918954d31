// Walks a tree, and one with ten times the files. Each has a server of its own, and they take turns.
import { mkdirSync, readdirSync, readFileSync, readlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { formatNumber } from "../../src/bench/format.ts";
import { Meter } from "../../src/bench/meter.ts";
import type { Program } from "../../src/bench/programs/program.ts";
import type { ProgramTarget } from "../../src/bench/targets.ts";
import { formatRatio, medianOf, type Run, type Series, seriesOf } from "../figures.ts";
import type { Group } from "../group.ts";
import type { Rig } from "../rig.ts";
import { mirror, overlay } from "../servers.ts";

const SERVERS = { mirror: mirror(), overlay: overlay() };
const [FEW, MANY] = [9000, 90_000];
/** So few that directories, which take watches and descriptors, are many. */
const FILES_PER_DIRECTORY = 3;
const MOST_GROWTH = 12;
const MOST_DESCRIPTORS = 4096;
/** For the directories that the kernel keeps, and for those that the server holds open. */
const SHARE_OF_WATCHES = 1 / 8 + 1 / 64;
const UNITS = { time: "ms", memory: "MiB", descriptors: "descriptors", watches: "watches" };
type Quantity = keyof typeof UNITS;

const WALK: Program = {
  name: "walk",
  title: "find",
  directory: "tree",
  commands: [["find", ".", "-type", "f", "-size", "-2", "-printf", "file\\n"]],
  environment: {},
};

const rowOf = (quantity: Quantity, files: number) => `${quantity}, ${formatNumber(files)} files`;

/** Each digit of a directory's number is a level. */
function plant(folder: string, files: number): void {
  const depth = String(files / FILES_PER_DIRECTORY - 1).length;
  for (let number = 0; number < files / FILES_PER_DIRECTORY; number++) {
    const directory = join(folder, ...String(number).padStart(depth, "0"));
    mkdirSync(directory, { recursive: true });
    for (let file = 0; file < FILES_PER_DIRECTORY; file++) writeFileSync(join(directory, `file-${file}`), "");
  }
}

function residentMebibytes({ pid }: ProgramTarget): number {
  return Number(/^VmRSS:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]) / 1024;
}

function holdings({ pid }: ProgramTarget): { descriptors: number; watches: number } {
  const descriptors = readdirSync(`/proc/${pid}/fd`);
  const watchesOf = (fd: string) => {
    try {
      if (readlinkSync(`/proc/${pid}/fd/${fd}`) !== "anon_inode:inotify") return [];
      return readFileSync(`/proc/${pid}/fdinfo/${fd}`, "utf8").match(/^inotify .*/gm) ?? [];
    } catch {
      return []; // It was closed meanwhile.
    }
  };
  // Two descriptors may lead to the same watches.
  return { descriptors: descriptors.length, watches: new Set(descriptors.flatMap(watchesOf)).size };
}

async function startWalkers(rig: Rig, files: number) {
  const source = rig.newFolder();
  plant(join(source, "walked/tree"), files);
  rig.handOver(source);
  const starters = Object.entries(SERVERS).map(([name, start]) => [name, () => start(rig, name, source)]);
  const sites = await rig.start(Object.fromEntries(starters));
  const targets = await Promise.all(sites.map((site) => rig.engine.withWorkshop(site, "walked")));
  return targets.map((target) => ({
    target,
    files,
    idle: residentMebibytes(target),
    rounds: [] as Record<Quantity, number>[],
  }));
}

/** Cold, so that the server meets every file. */
async function walk(target: ProgramTarget, files: number): Promise<number> {
  await target.forget?.(target.folder);
  await new Meter(target).untilIdle();
  const seconds = await target.workshop.call("run", WALK);
  const { lines } = await target.workshop.call("effect", WALK);
  if (lines !== files) throw new Error(`find saw ${lines} of ${files} files on ${target.label}`);
  return 1000 * seconds;
}

const figureOf = (run: Run | undefined, server: string, quantity: Quantity, files: number) =>
  medianOf(seriesOf(run, rowOf(quantity, files), server)) ?? Number.NaN;

const growthOf = (run: Run | undefined, server: string, quantity: Quantity) =>
  figureOf(run, server, quantity, MANY) / figureOf(run, server, quantity, FEW);

function faultsOf(run: Run): string[] {
  const mostWatches = Number(readFileSync("/proc/sys/fs/inotify/max_user_watches", "utf8")) * SHARE_OF_WATCHES;
  return Object.keys(SERVERS).flatMap((server) => {
    const limits = [
      ["the growth of its time", growthOf(run, server, "time"), MOST_GROWTH],
      ["the growth of its memory", growthOf(run, server, "memory"), MOST_GROWTH],
      ["the number of its descriptors", figureOf(run, server, "descriptors", MANY), MOST_DESCRIPTORS],
      ["the number of its watches", figureOf(run, server, "watches", MANY), mostWatches],
    ] as const;
    return limits
      .filter(([, found, most]) => found > most)
      .map(([what, found, most]) => `${server}: ${what} is ${formatNumber(found, 1)}, over ${most}`);
  });
}

export const scaling: Group = {
  pace: { rounds: 3, seconds: 0.3 },
  users: ["user"],
  servers: Object.keys(SERVERS),
  faults: faultsOf,

  async measure(rig) {
    const walkers = [...(await startWalkers(rig, FEW)), ...(await startWalkers(rig, MANY))];
    // All warm up on as many files, or the compiler's work would count against the small tree alone.
    for (const { target, files } of walkers) for (let done = 0; done < MANY; done += files) await walk(target, files);
    for (let round = 0; round < rig.pace.rounds; round++) {
      for (const { target, files, idle, rounds } of walkers) {
        rounds.push({ time: await walk(target, files), memory: residentMebibytes(target) - idle, ...holdings(target) });
      }
    }
    return (Object.keys(UNITS) as Quantity[]).flatMap((quantity) =>
      walkers.map(
        ({ target, files, rounds }): Series => ({
          row: rowOf(quantity, files),
          server: target.label,
          unit: UNITS[quantity],
          values: rounds.map((round) => round[quantity]),
        }),
      ),
    );
  },

  tables({ root, user = root }) {
    const pair = (server: string, quantity: Quantity) =>
      [FEW, MANY].map((files) => formatNumber(figureOf(user, server, quantity, files))).join(" → ");
    const grown = (server: string, quantity: Quantity) =>
      `${pair(server, quantity)} (${formatRatio(growthOf(user, server, quantity))})`;
    return [
      [
        [
          `${formatNumber(FEW)} → ${formatNumber(MANY)} files`,
          "Milliseconds",
          "Added memory, MiB",
          "Descriptors",
          "Watches",
        ],
        ...Object.keys(SERVERS).map((name) => [
          name,
          grown(name, "time"),
          grown(name, "memory"),
          pair(name, "descriptors"),
          pair(name, "watches"),
        ]),
      ],
    ];
  },
};
