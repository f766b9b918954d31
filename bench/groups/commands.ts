// The built command line: the loopback, start-up, replay, and reading a large trace.
import { spawnSync } from "node:child_process";
import { rmSync, statfsSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { formatNumber } from "../../src/bench/format.ts";
import type { Report } from "../../src/bench/run.ts";
import type { ReplayResult } from "../../src/trace/index.ts";
import { Child } from "../child.ts";
import { MOST_LONG_ROUNDS, type Options, type Section } from "../group.ts";
import { type Programs, run } from "../programs.ts";
import { type Figure, sectionOf, sectionOfFigures } from "../report.ts";
import { contest, withServers } from "../rounds.ts";
import { measure, requestsIn, type Sample, startServer, type Target } from "../server.ts";
import { FUSE_MAGIC } from "../servers.ts";
import { underLoad } from "./loads.ts";

const MIB = 1 << 20;
const MIXED = { workload: "mixed", clients: 1 };
const RECORDED_SECONDS = 2;

export function compareLoopback(programs: Programs, options: Options): Promise<Section> {
  // Its first round warms up, so its rounds are as long as a warm-up.
  const flags = ["--no-mount", "--workloads", "getattr", "--rounds", "1", "--seconds", `${options.warmup}`, "--json"];
  async function turn(): Promise<Sample> {
    const report: Report = JSON.parse(run([...programs.cli(), "bench", ...flags], "fusewire bench did not measure"));
    const [result] = report.results;
    if (result?.status !== "measured" || !result.server) throw new Error("fusewire bench gave no figures");
    const { operations, operationsPerSecond, server } = result;
    const cpuSeconds = (server.cpuMicrosecondsPerOperation * operations) / 1e6;
    return { operations, seconds: operations / operationsPerSecond.median, cpuSeconds };
  }
  const peers = ["libfuse-single", "libfuse-multi"] as const;
  return withServers(programs, peers, async (servers) => [
    await contest(
      "getattr",
      [
        { name: "loopback", turn, warmUp: async () => {} },
        ...servers.map((server) => underLoad(programs, server, { workload: "getattr", clients: 1 }, options)),
      ],
      [{ server: "loopback", peers, metric: "rate", target: 30 }],
      options.rounds,
    ),
  ]);
}

export async function compareStartUp(programs: Programs, { rounds }: Options): Promise<Section> {
  const [mountpoint, script] = [programs.newFolder(), join(programs.newFolder(), "empty.cjs")];
  writeFileSync(script, "");
  // With this set, Node reads certificates at every start, which would flatter the ratio.
  delete process.env.NODE_EXTRA_CA_CERTS;
  const since = (began: number) => ({ operations: 1, seconds: (performance.now() - began) / 1000 });
  async function mount(): Promise<Sample> {
    const began = performance.now();
    const child = new Child("fusewire mount", [...programs.cli(), "mount", "memory", mountpoint]);
    await child.line();
    if (statfsSync(mountpoint).type !== FUSE_MAGIC) throw new Error("fusewire mount spoke before it had mounted");
    const sample = since(began);
    await child.finish("SIGTERM");
    return sample;
  }
  async function empty(): Promise<Sample> {
    const began = performance.now();
    await new Child("node", [process.execPath, script]).finish();
    return since(began);
  }
  const contenders = [
    { name: "fusewire mount", turn: mount },
    { name: "empty script", turn: empty },
  ];
  const comparison = { server: "fusewire mount", peers: ["empty script"], metric: "time", target: 3 } as const;
  return sectionOf([await contest("start-up", contenders, [comparison], rounds)]);
}

/** Returns the path of a trace of what `use` does on `memory`. */
async function record(programs: Programs, use: (server: Target, trace: string) => Promise<unknown>): Promise<string> {
  const trace = join(programs.newFolder(), "trace");
  const server = await startServer(programs, "the recorder", programs.fusewire({ record: trace }));
  await use(server, trace);
  await server.stop();
  return trace;
}

export async function compareReplay(programs: Programs, { rounds, seconds, warmup }: Options): Promise<Section> {
  const trace = await record(programs, (server) => measure(programs, server, MIXED, RECORDED_SECONDS));
  async function replay(): Promise<Sample> {
    const output = run([...programs.cli(), "replay", trace, "memory", "--json"], "the replay found differences");
    const result: ReplayResult = JSON.parse(output);
    return { operations: result.sent, seconds: result.seconds };
  }
  const section = await withServers(programs, ["fusewire"], async (servers) => {
    const mounted = servers.map((server) => ({
      name: "mounted",
      warmUp: () => measure(programs, server, MIXED, 2 * warmup),
      async turn() {
        const sample = await measure(programs, server, MIXED, 2 * seconds);
        return { ...sample, operations: requestsIn(sample) };
      },
    }));
    const contenders = [{ name: "replay", turn: replay, warmUp: async () => {} }, ...mounted];
    const comparison = { server: "replay", peers: ["mounted"], metric: "rate", target: 5 } as const;
    return [await contest("requests of a mixed load", contenders, [comparison], Math.min(rounds, MOST_LONG_ROUNDS))];
  });
  rmSync(trace);
  return section;
}

/** Not getrusage, whose peak includes that of the process that forked. */
const PRINT_STATUS = `process.on("exit", () => console.error(require("node:fs").readFileSync("/proc/self/status", "utf8")));`;

export async function checkTraceMemory(programs: Programs, { traceMib }: Options): Promise<Section> {
  const trace = await record(programs, async (server, path) => {
    while (statSync(path).size < traceMib * MIB)
      await measure(programs, server, { workload: "write-1m", clients: 1 }, 0.1);
  });
  const preload = join(programs.newFolder(), "status.cjs");
  writeFileSync(preload, PRINT_STATUS);
  const [node, ...args] = programs.cli(["--require", preload]);
  const figures = ["show", "stats"].map((command): Figure => {
    const began = performance.now();
    const { status, stderr } = spawnSync(node, [...args, "trace", command, trace], {
      encoding: "utf8",
      stdio: ["ignore", "ignore", "pipe"],
      timeout: 120_000,
    });
    const kibibytes = /^VmHWM:\s*(\d+)/m.exec(stderr)?.[1];
    if (status !== 0 || !kibibytes) throw new Error(`fusewire trace ${command} failed: ${stderr.split("\n")[0]}`);
    const detail = `${formatNumber(statSync(trace).size / MIB)} MiB in ${formatNumber((performance.now() - began) / 1000, 1)} s`;
    return {
      name: `Peak RSS of \`trace ${command}\``,
      value: Number(kibibytes) / 1024,
      unit: "MiB",
      limit: 200,
      detail,
    };
  });
  rmSync(trace);
  return sectionOfFigures(figures);
}
