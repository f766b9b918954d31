// A whole run of `fusewire bench --programs`.
import { type BenchPlan, type Controls, type Report, runOnTargets } from "../run.ts";
import type { Tree } from "./catalog.ts";
import { measurePrograms, type ProgramResult } from "./measure.ts";
import type { ProgramName } from "./program.ts";

export interface ProgramsPlan extends Omit<BenchPlan, "workloads"> {
  readonly programs: readonly ProgramName[];
  /** Default: npm's own files. */
  readonly tree?: string | undefined;
}

export interface ProgramsReport extends Report<ProgramResult> {
  /** Null if the run ended before it was copied. */
  readonly tree: Tree | null;
}

/** @throws if a target cannot be started, or the tree cannot be read. */
export async function runPrograms(plan: ProgramsPlan, controls: Controls): Promise<ProgramsReport> {
  let tree: Tree | null = null;
  const report = await runOnTargets<ProgramResult>(plan, controls, async (running) => {
    const sites = await Promise.all(plan.targets.map((spec) => running.mount(spec)));
    const catalog = await (await running.plainWorkshop()).call("gather", plan.programs, plan.tree);
    tree = catalog.tree;
    const targets = await Promise.all(sites.map((site) => running.withWorkshop(site)));
    return async (results) => {
      results.push(...(await measurePrograms(targets, catalog.programs, plan, controls)));
    };
  });
  return { ...report, tree };
}
