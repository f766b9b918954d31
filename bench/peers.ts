// The peer comparison. A machine's speed drifts, so servers take turns in short rounds and ratios stay within a round.

import { describeMachine } from "../src/bench/format.ts";
import type { PeerFolders, Programs } from "./programs.ts";
import { formatSummary, formatTargets } from "./report.ts";
import { measure, type Sample, type Server, startServer } from "./server.ts";
import { type Summary, summarise } from "./summary.ts";
import { CAVEATS, SERVERS, type ServerName, WORKLOADS, type WorkloadName } from "./tables.ts";

export interface PeerOptions extends PeerFolders {
  readonly servers: readonly ServerName[];
  readonly workloads: readonly WorkloadName[];
  readonly clients: readonly number[];
  readonly rounds: number;
  readonly seconds: number;
  readonly warmup: number;
  readonly json?: boolean;
}

export async function comparePeers(programs: Programs, options: PeerOptions): Promise<void> {
  const print = options.json ? () => {} : console.log;
  const servers = new Map<ServerName, Server>();
  const skipped = options.servers.filter((name) => "needsFuseNative" in SERVERS[name] && !options.fuseNative);
  for (const name of options.servers.filter((name) => !skipped.includes(name))) {
    servers.set(name, await startServer(programs, name, SERVERS[name].command(programs)));
  }
  const machine = describeMachine();
  const versions = [...new Set([...servers.values()].map((server) => server.version))];
  const caveats = Object.entries(CAVEATS)
    .filter(([prefix]) => versions.some((version) => version.startsWith(prefix)))
    .map(([, caveat]) => caveat);
  for (const name of skipped) caveats.push(`Skipped ${name} and its ratios: give an installed copy with --fuse-native`);
  print(`${machine}, ${versions.join(", ")}`);
  print(`Medians (lowest to highest) of ${options.rounds} interleaved rounds of ${options.seconds} s`);
  for (const caveat of caveats) print(caveat);

  const results: Summary[] = [];
  for (const workload of options.workloads) {
    for (const clients of options.clients) {
      const summary = await runRounds(programs, servers, { workload, clients }, options);
      results.push(summary);
      print(`\n${formatSummary(summary)}`);
    }
  }
  for (const server of servers.values()) await server.child.finish();

  const targets = formatTargets(results);
  if (targets) print(`\nTargets\n${targets}`);
  if (options.json) console.log(JSON.stringify({ machine, versions, caveats, options, results }, null, 2));
}

async function runRounds(
  programs: Programs,
  servers: ReadonlyMap<ServerName, Server>,
  load: Pick<Summary, "workload" | "clients">,
  { rounds, seconds, warmup }: PeerOptions,
): Promise<Summary> {
  const { proof } = WORKLOADS[load.workload];
  const order = [...servers].map(([name, server]) => ({ name, server, samples: [] as Sample[] }));
  const samplesByServer = new Map(order.map(({ name, samples }) => [name, samples]));
  for (const { server } of order) await measure(programs, server, load, warmup);
  for (let round = 0; round < rounds; round++) {
    for (const { name, server, samples } of order) {
      const sample = await measure(programs, server, load, seconds);
      const arrived = sample.requests[proof] ?? 0;
      if (arrived < sample.operations) {
        throw new Error(
          `${name} got ${arrived} ${proof} requests for ${sample.operations} operations: a cache answered`,
        );
      }
      samples.push(sample);
    }
    order.push(...order.splice(0, 1));
  }
  return summarise(load, samplesByServer);
}
