// How the time to list a directory grows with its size. Each size has its own server, and they take turns.

import { formatNumber, formatSpread } from "../../src/bench/format.ts";
import { spreadOf } from "../../src/bench/statistics.ts";
import { Child } from "../child.ts";
import { MOST_LONG_ROUNDS, type Options, type Section } from "../group.ts";
import type { Programs } from "../programs.ts";
import { formatVerdict } from "../report.ts";
import { type Server, startServer } from "../server.ts";

const BACKENDS = ["memory", "paths"];
const FACTOR = 10;
const TARGET = 12;

async function millisecondsToList(programs: Programs, server: Server, expected: number): Promise<number> {
  const client = new Child(`the client of ${server.name}`, [...programs.lister(), server.mountpoint]);
  const { names, seconds } = await client.next<{ names: number; seconds: number }>();
  await client.finish();
  if (names !== expected) throw new Error(`${server.name} listed ${names} of ${expected} names`);
  return seconds * 1000;
}

async function measureBackend(programs: Programs, backend: string, { names, rounds }: Options) {
  const serve = (size: number) =>
    startServer(programs, backend, [...programs.fusewire({}, backend), "--fill", String(size)]);
  const small = await serve(names);
  const large = await serve(names * FACTOR);
  const round = async () => ({
    small: await millisecondsToList(programs, small, names),
    large: await millisecondsToList(programs, large, names * FACTOR),
  });
  // Both servers warm up on as many names, or the compiler's work would count against the small one alone.
  for (let turn = 1; turn < FACTOR; turn++) await millisecondsToList(programs, small, names);
  await round();
  const times = [];
  while (times.length < Math.min(rounds, MOST_LONG_ROUNDS)) times.push(await round());
  await small.child.finish();
  await large.child.finish();
  const ratio = spreadOf(times.map((time) => time.large / time.small));
  return { backend, times, ratio, target: TARGET, met: ratio.median <= TARGET };
}

export async function checkListing(programs: Programs, options: Options): Promise<Section> {
  const results = [];
  for (const backend of BACKENDS) results.push(await measureBackend(programs, backend, options));
  const sizes = [options.names, options.names * FACTOR].map((size) => `${formatNumber(size)} names, ms`);
  const rows = results.map(({ backend, times, ratio, met }) => [
    backend,
    ...(["small", "large"] as const).map((size) => formatSpread(spreadOf(times.map((time) => time[size])), 0)),
    `${formatSpread(ratio, 1)} ≤ ${TARGET} ${formatVerdict(met)}`,
  ]);
  return { tables: [[["Backend", ...sizes, "Ratio"], ...rows]], results };
}
