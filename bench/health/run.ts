// Runs the chosen health checks and prints their figures.

import { describeMachine, formatNumber, formatTable } from "../../src/bench/format.ts";
import type { Programs } from "../programs.ts";
import { formatVerdict } from "../report.ts";
import { startServer } from "../server.ts";
import { CHECKS, type Check, type Figure, type Sizes } from "./checks.ts";

export interface HealthOptions extends Sizes {
  readonly checks: readonly (keyof typeof CHECKS)[];
  readonly spin: boolean;
  readonly json?: boolean;
}

export async function checkHealth(programs: Programs, options: HealthOptions): Promise<void> {
  const print = options.json ? () => {} : console.log;
  const machine = `${describeMachine()}, Node ${process.versions.node}`;
  print(machine);
  const results: Record<string, unknown> = {};
  for (const name of options.checks) {
    const check: Check = CHECKS[name];
    print(`\n${check.title}`);
    const flags = [...(check.hostFlags ?? []), ...(options.spin ? [] : ["--no-spin"])];
    const server = await startServer(programs, "fusewire", [...programs.fusewire(), ...flags]);
    const figures = await check.run(programs, server, options);
    await server.child.finish();
    results[name] = figures.map((figure) => ({ ...figure, met: isMet(figure) }));
    print(formatTable(figures.map(cellsOf)));
  }
  if (options.json) console.log(JSON.stringify({ machine, options, results }, null, 2));
}

function isMet({ value, limit, invalid }: Figure): boolean | undefined {
  return limit === undefined ? undefined : !invalid && value < limit;
}

function cellsOf(figure: Figure): string[] {
  const target = figure.limit === undefined ? [] : [`target < ${figure.limit}`, formatVerdict(isMet(figure))];
  return [figure.name, `${formatNumber(figure.value, 2)} ${figure.unit}`, ...target, figure.detail ?? ""];
}
