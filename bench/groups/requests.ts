// Single requests beside libfuse: on the device, and with a thread for each CPU over io_uring.
import { availableParallelism } from "node:os";
import { formatFigure } from "../../src/bench/format.ts";
import { formatRatio, medianOf, type Runs, rowsOf, seriesOf, speedOver, type Table } from "../figures.ts";
import type { Comparison, Group } from "../group.ts";
import { measureRequests, type Plan } from "../operations.ts";
import { pathTo } from "../rig.ts";
import { libfuse, ours, overUring } from "../servers.ts";

const SMALL = ["getattr", "read-4k", "write-4k"] as const;
const CORE = [...SMALL, "read-1m", "write-1m", "create"] as const;
const isSmallAndAlone = (row: string) => /^(getattr|4 KiB read|4 KiB write)$/.test(row);

function tableOf(runs: Runs, servers: readonly string[], comparisons: readonly Comparison[]): Table {
  const { user = runs.root } = runs;
  const thousands = (rate: number | null) => formatFigure(rate && rate / 1000);
  return [
    [
      "Thousands a second",
      ...servers,
      ...comparisons.map(({ peers }) => `Over ${peers.length > 1 ? "the fastest" : peers}`),
    ],
    ...rowsOf(user).map((row) => [
      row,
      ...servers.map((server) => thousands(medianOf(seriesOf(user, row, server)))),
      ...comparisons.map(({ server, peers }) => formatRatio(speedOver(user, row, server, peers)?.median)),
    ]),
  ];
}

function groupOf(plan: Plan, comparisons: readonly Comparison[], users: Group["users"] = ["user"]): Group {
  const servers = Object.keys(plan.servers);
  return {
    pace: { rounds: 5, seconds: 0.3 },
    users,
    servers,
    workloads: plan.workloads,
    comparisons,
    measure: (rig) => measureRequests(rig, plan),
    tables: (runs) => [tableOf(runs, servers, comparisons)],
  };
}

export const device = groupOf(
  {
    servers: { memory: ours(pathTo("backends/asked.ts")), "libfuse-single": libfuse("-s"), "libfuse-multi": libfuse() },
    workloads: [...CORE, "list"],
    clients: [1, 8],
  },
  [
    { server: "memory", peers: ["libfuse-single"], goal: (row) => (isSmallAndAlone(row) ? undefined : 1) },
    {
      server: "memory",
      peers: ["libfuse-single", "libfuse-multi"],
      goal: (row) => (isSmallAndAlone(row) ? 1.15 : undefined),
    },
  ],
);

export const uring = groupOf(
  {
    servers: {
      threads: overUring(
        ours(pathTo("../examples/threads.ts"), `threads=${availableParallelism()}`, "transport=uring"),
      ),
      "libfuse-uring": overUring(libfuse("-o", "io_uring")),
    },
    workloads: CORE,
    clients: [1, 8],
  },
  [{ server: "threads", peers: ["libfuse-uring"], goal: () => 0.9 }],
);

/** As root, since the handoff needs that. */
export const waiting = groupOf(
  {
    servers: {
      default: ours("memory"),
      spin: ours("memory", "spin"),
      nospin: ours("memory", "nospin"),
      handoff: ours("memory", "handoff"),
    },
    workloads: ["getattr", "read-4k", "write-1m", "create"],
  },
  [{ server: "default", peers: ["spin", "nospin", "handoff"], goal: () => 0.95 }],
  ["root"],
);
