// How the serving process behaves when idle, saturated, long-lived and waiting. Each check gets a fresh server.
import { setTimeout as sleep } from "node:timers/promises";
import { formatNumber } from "../../src/bench/format.ts";
import { quantile } from "../../src/bench/statistics.ts";
import type { Footprint } from "../host.ts";
import type { Programs } from "../programs.ts";
import type { Figure } from "../report.ts";
import { measure, prepareClient, requestsIn, type Server, type Usage } from "../server.ts";

export interface Sizes {
  /** The length of the idle period, and of each load under the timer. */
  readonly period: number;
  readonly requests: number;
  readonly inFlight: number;
}

export interface Check {
  readonly title: string;
  readonly hostFlags?: readonly string[];
  run(programs: Programs, server: Server, sizes: Sizes): Promise<Figure[]>;
}

const MIB = 1 << 20;
const MIXED = { workload: "mixed", clients: 8 };
const MEMORY_POINTS = 10;
/** Flat memory, in MiB: a leak of one byte a request would pass this within five million. */
const FLAT = 4;
const POLL_MILLISECONDS = 100;
/** How long the count of pending requests may stand still before the rest are taken to be held back. */
const STALL_POLLS = 30;

const mebibytes = (bytes: number) => `${formatNumber(bytes / MIB, 1)} MiB`;

async function idle(programs: Programs, server: Server, { period: seconds }: Sizes): Promise<Figure[]> {
  // Idleness is measured straight after a load, which shows that spinning stops.
  await measure(programs, server, MIXED, 1);
  const before = await server.child.ask<Required<Usage>>("usage");
  await sleep(seconds * 1000);
  const after = await server.child.ask<Required<Usage>>("usage");
  const value = (100 * (after.cpuSeconds - before.cpuSeconds)) / seconds;
  return [{ name: `CPU over ${seconds} s`, value, unit: "% of a core", limit: 1 }];
}

async function timer(programs: Programs, server: Server, { period: seconds }: Sizes): Promise<Figure[]> {
  const figures: Figure[] = [];
  for (const workload of ["getattr", "write-1m", "mixed"]) {
    const client = await prepareClient(programs, server, { workload, clients: 8 }, seconds);
    await server.child.ask("start-timer");
    await client.ask("", seconds);
    const lateness = await server.child.ask<number[]>("stop-timer");
    await client.finish();
    const at = (fraction: number) => formatNumber(quantile(lateness, fraction), 2);
    const detail = `median ${at(0.5)}, worst ${at(1)}, ${lateness.length} ticks`;
    figures.push({ name: `p99, ${workload}`, value: quantile(lateness, 0.99), unit: "ms", limit: 10, detail });
  }
  return figures;
}

async function memory(programs: Programs, server: Server, { requests }: Sizes): Promise<Figure[]> {
  const points: (Footprint & { served: number })[] = [];
  let served = 0;
  for (let point = 1; point <= MEMORY_POINTS; point++) {
    if (served >= (requests * point) / MEMORY_POINTS) continue;
    while (served < (requests * point) / MEMORY_POINTS) {
      served += requestsIn(await measure(programs, server, MIXED, 1));
    }
    // RSS is read before the forced collection, as a user would see it.
    const { rss } = await server.child.ask<Footprint>("footprint");
    await server.child.ask("collect");
    points.push({ ...(await server.child.ask<Footprint>("footprint")), rss, served });
  }
  const series = (of: (point: Footprint) => number) => points.map((point) => of(point) / MIB);
  const live = series(({ heapUsed, external }) => heapUsed + external);
  const rss = series((point) => point.rss).map((value) => formatNumber(value));
  return [
    {
      name: `live growth from request ${formatNumber(points[0]?.served ?? 0)} to ${formatNumber(served)}`,
      value: (live.at(-1) ?? 0) - (live[0] ?? 0),
      unit: "MiB",
      limit: FLAT,
      invalid: points.length < 2,
      detail: `RSS along the way: ${rss.join(", ")} MiB`,
    },
  ];
}

function slow(workload: string): Check["run"] {
  return async (programs, server, { inFlight }) => {
    const client = await prepareClient(programs, server, { workload, clients: inFlight }, 0);
    await server.child.ask("hold");
    await server.child.ask("collect");
    // Freed pages go back to the system on another thread.
    await sleep(500);
    const before = await server.child.ask<Footprint>("footprint");
    const [held] = await Promise.all([releaseWhenPending(server, inFlight), client.ask("", 60)]);
    await client.finish();
    const growth = (field: keyof Footprint) => held[field] - before[field];
    const parts = `heap ${mebibytes(growth("heapUsed"))}, external ${mebibytes(growth("external"))}`;
    return [
      {
        name: `RSS growth with ${formatNumber(held.pending)} of ${formatNumber(inFlight)} pending`,
        value: growth("rss") / MIB,
        unit: "MiB",
        limit: 50,
        invalid: held.pending < inFlight,
        detail: `from ${mebibytes(before.rss)}; ${parts}`,
      },
    ];
  };
}

/** Lets the held requests go once `wanted` are pending or no more arrive. Returns the footprint just before. */
async function releaseWhenPending({ child }: Server, wanted: number): Promise<Footprint> {
  let latest = await child.ask<Footprint>("footprint");
  for (let stalled = 0; latest.pending < wanted && stalled < STALL_POLLS; ) {
    await sleep(POLL_MILLISECONDS);
    const { pending } = latest;
    latest = await child.ask<Footprint>("footprint");
    stalled = latest.pending > pending ? 0 : stalled + 1;
  }
  await child.ask("release");
  return latest;
}

export const CHECKS = {
  idle: { title: "An idle mount", run: idle },
  timer: { title: "Lateness of a 10 ms timer under eight clients", run: timer },
  memory: { title: "Memory under a mixed load from eight clients", run: memory },
  "slow-getattr": { title: "Slow getattrs in flight", hostFlags: ["--slow", "getattr"], run: slow("getattr") },
  "slow-write": { title: "Slow 4 KiB writes in flight", hostFlags: ["--slow", "write"], run: slow("write-through-4k") },
} satisfies Record<string, Check>;
