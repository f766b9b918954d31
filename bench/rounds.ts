// A machine's speed drifts, so contenders take turns in short rounds and ratios stay within a round.
import type { Section } from "./group.ts";
import type { Programs } from "./programs.ts";
import { formatSummary, sectionOf } from "./report.ts";
import type { Sample } from "./server.ts";
import { SERVERS, type ServerName, type Started } from "./servers.ts";
import { type Comparison, type Summary, summarise } from "./summary.ts";
import { CAVEATS } from "./tables.ts";

export interface Contender {
  readonly name: string;
  turn(): Promise<Sample>;
  /** Default: one turn. */
  warmUp?(): Promise<unknown>;
}

export async function contest(
  title: string,
  contenders: readonly Contender[],
  comparisons: readonly Comparison[],
  rounds: number,
): Promise<Summary> {
  const samples = new Map(contenders.map(({ name }) => [name, [] as Sample[]]));
  for (const contender of contenders) await (contender.warmUp ?? contender.turn)();
  const order = [...contenders];
  for (let round = 0; round < rounds; round++) {
    for (const { name, turn } of order) samples.get(name)?.push(await turn());
    order.push(...order.splice(0, 1));
  }
  const summary = summarise(title, samples, comparisons);
  console.error(`${formatSummary(summary)}\n`);
  return summary;
}

/** Starts those of the servers that can run here, for as long as `work` takes. */
export async function withServers(
  programs: Programs,
  names: readonly ServerName[],
  work: (servers: readonly Started[]) => Promise<Summary[]>,
): Promise<Section> {
  const servers: Started[] = [];
  const skipped: string[] = [];
  for (const name of names) {
    const lacking = SERVERS[name].lacks?.(programs);
    if (lacking) skipped.push(`Skipped ${name}, which needs ${lacking}.`);
    else servers.push(await SERVERS[name].start(programs, name));
  }
  const section = sectionOf(await work(servers));
  for (const server of servers) await server.stop();
  const versions = [...new Set(servers.map((server) => server.version))];
  const caveats = Object.entries(CAVEATS)
    .filter(([prefix]) => versions.some((version) => version.startsWith(prefix)))
    .map(([, caveat]) => caveat);
  return { ...section, versions, notes: [...skipped, ...caveats, ...(section.notes ?? [])] };
}
