// Single operations on several servers, by the engine of `fusewire bench`.
import { measure } from "../src/bench/run.ts";
import { type Load, titleOf, WORKLOADS, type WorkloadName } from "../src/bench/workloads.ts";
import type { Series } from "./figures.ts";
import type { Rig, Starter } from "./rig.ts";

/** Servers differ in a kind of request if one gets this many more of it for each operation. */
const DIFFERENT = 0.25;

/** The compiler takes about a second over an operation of several requests. */
const WARM_UP_ROUNDS = 3;

export interface Plan {
  readonly servers: Readonly<Record<string, Starter>>;
  readonly workloads: readonly WorkloadName[];
  /** Default: one client. */
  readonly clients?: readonly number[];
}

function noteDifferences(rig: Rig, row: string, all: readonly Series[]): void {
  const counted = all.map(({ requests }) => requests ?? {});
  const kinds = [...new Set(counted.flatMap(Object.keys))].filter((kind) => {
    // The kernel batches these as it finds them queued, and waits for none.
    if (kind.endsWith("FORGET")) return false;
    const counts = counted.map((requests) => requests[kind] ?? 0);
    return Math.max(...counts) - Math.min(...counts) > DIFFERENT;
  });
  if (kinds.length > 0) rig.notes.add(`In "${row}", the servers got different numbers of ${kinds.sort().join(", ")}.`);
}

/** Every server gets one flat directory, since some can hold no other. */
export async function measureOperations(rig: Rig, plan: Plan): Promise<Series[]> {
  const counts = rig.choices.clients ?? plan.clients ?? [1];
  const loads: Load[] = counts.flatMap((clients) =>
    rig.chosen(plan.workloads).map((workload) => ({ workload, clients })),
  );
  // The names of a listing stay, so it comes last.
  loads.sort((a, b) => Number(a.workload === "list") - Number(b.workload === "list"));
  const sites = await rig.start(plan.servers);
  const targets = sites.map((site) => rig.engine.withClients({ ...site, flat: true }, Math.max(...counts)));
  const all: Series[] = [];
  for (const load of loads) {
    const row = titleOf(load);
    const series = (await measure(targets, load, { ...rig.pace, warmUpRounds: WARM_UP_ROUNDS }, () => {})).map(
      (result): Series => {
        const server = sites[result.target]?.label ?? "";
        if (result.status !== "measured") throw new Error(`${row} on ${server} ${result.status}: ${result.reason}`);
        const { operations, rounds } = result;
        const counted = Object.entries(result.server?.requests ?? {});
        return {
          row,
          server,
          unit: "operations/s",
          values: rounds.map((round) => round.operations / round.seconds),
          cpuMilliseconds: result.server ? result.server.cpuMicrosecondsPerOperation / 1000 : undefined,
          requests: result.server?.requests
            ? Object.fromEntries(counted.map(([kind, n]) => [kind, n / operations]))
            : undefined,
        };
      },
    );
    all.push(...series);
  }
  return all;
}

/** For a comparison of servers as such. @throws if a cache answered in a server's place. */
export async function measureRequests(rig: Rig, plan: Plan): Promise<Series[]> {
  const all = await measureOperations(rig, plan);
  for (const { row, server, requests } of all) {
    const proof = Object.values(WORKLOADS).find(({ title }) => row.startsWith(title))?.proof ?? [];
    const arrived = proof.reduce((total, kind) => total + (requests?.[kind] ?? 0), 0);
    if (arrived < 1) throw new Error(`${row} on ${server}: the kernel answered some operations by itself`);
    noteDifferences(
      rig,
      row,
      all.filter((series) => series.row === row),
    );
  }
  return all;
}
