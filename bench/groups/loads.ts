// Servers under the native client.
import { drawChart } from "../chart.ts";
import type { Group, Options } from "../group.ts";
import type { Programs } from "../programs.ts";
import { type Contender, contest, withServers } from "../rounds.ts";
import { measure, type Target } from "../server.ts";
import type { ServerName } from "../servers.ts";
import type { Summary } from "../summary.ts";
import { comparisonsFor, WORKLOADS, type WorkloadName } from "../tables.ts";

interface Plan {
  readonly servers: readonly ServerName[];
  readonly workloads: readonly WorkloadName[];
  /** Default: one client. */
  readonly clients?: readonly number[];
  readonly charted?: boolean;
}

/** Fails if the operations did not take the way that the server's name promises. */
export function underLoad(
  programs: Programs,
  server: Target,
  load: { readonly workload: WorkloadName; readonly clients: number },
  { seconds, warmup }: Options,
): Contender {
  const { name, version } = server;
  const { proof } = WORKLOADS[load.workload];
  const bypassed = name === "passthrough" && (proof === "READ" || proof === "WRITE");
  const compilesAsItRuns = /^(Node|fuse-native)/.test(version);
  return {
    name,
    warmUp: () => measure(programs, server, load, compilesAsItRuns ? warmup : seconds),
    async turn() {
      const sample = await measure(programs, server, load, seconds);
      const arrived = sample.requests?.[proof] ?? 0;
      if (sample.requests && (bypassed ? arrived > 0 : arrived < sample.operations)) {
        const cause = bypassed ? "the kernel did not bypass it" : "a cache answered";
        throw new Error(`${name} got ${arrived} ${proof} requests for ${sample.operations} operations: ${cause}`);
      }
      // The fuse-native API hides requests. Its calls prove that no cache answered, but compare with nothing.
      return name === "fuse-native" || name === "compat" ? { ...sample, requests: undefined } : sample;
    },
  };
}

export function loads(plan: Plan): Group {
  return async (programs, options) => {
    const counts = options.clients ?? plan.clients ?? [1];
    const columns: Summary[][] = [];
    const section = await withServers(programs, options.servers ?? plan.servers, async (servers) => {
      for (const clients of counts) {
        const column: Summary[] = [];
        for (const workload of options.workloads ?? plan.workloads) {
          const load = { workload, clients };
          const title = `${WORKLOADS[workload].title}${clients > 1 ? `, ${clients} clients` : ""}`;
          const contenders = servers.map((server) => underLoad(programs, server, load, options));
          column.push(await contest(title, contenders, comparisonsFor(load), options.rounds));
        }
        columns.push(column);
      }
      return columns.flat();
    });
    return plan.charted ? { ...section, chart: drawChart(columns) } : section;
  };
}
