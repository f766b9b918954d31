// A whole run: every workload on every target, in interleaved rounds.

import { setMaxListeners } from "node:events";
import { OptionError, refuseUnusable } from "../options/index.ts";
import { describeMachine } from "./format.ts";
import { ratioOf } from "./outcome.ts";
import type { Spread } from "./statistics.ts";
import { labelOf, type Target, type TargetSpec, Targets } from "./targets.ts";
import { type Outcome, Trial } from "./trial.ts";
import { type Load, titleOf, type WorkloadName } from "./workloads.ts";

export interface BenchPlan {
  readonly targets: readonly TargetSpec[];
  readonly workloads: readonly WorkloadName[];
  readonly clients: readonly number[];
  readonly rounds: number;
  /** Of one round. */
  readonly seconds: number;
  readonly timeout: number;
  /** False for the loopback. */
  readonly mount: boolean;
}

export interface Controls {
  /** Ends the run early. It still cleans up. */
  readonly stop: AbortSignal;
  /** Gives up removing files too. */
  readonly hurry: AbortSignal;
  onProgress(fraction: number, title: string): void;
}

export type Result = Load &
  Outcome & {
    /** Its place in the report's `targets`. */
    readonly target: number;
    /** Its rate over the first target's, round by round. */
    readonly ratio?: Spread | undefined;
  };

export interface Report<Row = Result> {
  readonly machine: string;
  readonly node: string;
  readonly mounted: boolean;
  readonly rounds: number;
  readonly roundSeconds: number;
  readonly targets: readonly string[];
  readonly results: readonly Row[];
  /** Why the run ended early, if it did, and whatever could not be cleaned up. */
  readonly problems: readonly string[];
}

/** One workload on every target. */
export async function measure(
  targets: readonly Target[],
  load: Load,
  plan: Pick<BenchPlan, "rounds" | "seconds"> & { readonly warmUpRounds?: number },
  onRound: () => void,
): Promise<Result[]> {
  const trials = targets.map((target, id) => new Trial(target, id, load, plan.seconds));
  for (let round = 0; round <= plan.rounds; round++) {
    // The order turns about, so that a machine that drifts favours no target.
    for (const trial of round % 2 === 0 ? trials : trials.toReversed()) {
      onRound();
      await (round === 0 ? trial.warmUp(plan.warmUpRounds) : trial.round());
    }
  }
  const outcomes: Outcome[] = [];
  for (const trial of trials) outcomes.push(await trial.finish());
  return outcomes.map((outcome, target) => ({ ...load, target, ...outcome, ratio: ratioOf(outcome, outcomes[0]) }));
}

/** @throws OptionError for what the run could not honour. */
function checkPlan({ targets, clients, mount }: Omit<BenchPlan, "workloads">): void {
  if (!mount && clients.some((count) => count > 1))
    throw new OptionError("--no-mount has one client. Leave out --clients.");
  for (const spec of targets) {
    if ("directory" in spec) {
      if (!mount) throw new OptionError("--no-mount measures backends, so it cannot take --dir.");
    } else {
      refuseUnusable(mount ? "fusewire bench" : "fusewire bench --no-mount", spec.options);
    }
  }
}

async function startTarget(running: Targets, spec: TargetSpec, { mount, clients }: BenchPlan): Promise<Target> {
  if (!mount && "backend" in spec) return running.overLoopback(spec);
  return running.withClients(await running.mount(spec), Math.max(...clients));
}

/**
 * `start` starts the targets, and returns the function that measures them. They are taken down however that ends.
 * @throws what `start` throws. Whatever goes wrong after that is in the report.
 */
export async function runOnTargets<Row>(
  plan: Omit<BenchPlan, "workloads">,
  { stop, hurry }: Controls,
  start: (running: Targets) => Promise<(results: Row[]) => Promise<void>>,
): Promise<Report<Row>> {
  checkPlan(plan);
  const givenUp = new AbortController();
  stop.addEventListener("abort", () => givenUp.abort());
  setMaxListeners(0, givenUp.signal, hurry);
  const running = new Targets({ timeout: plan.timeout, roundSeconds: plan.seconds, stop: givenUp.signal, hurry });
  const results: Row[] = [];
  const problems: string[] = [];
  let measureAll: Awaited<ReturnType<typeof start>> | undefined;
  try {
    measureAll = await start(running);
    await measureAll(results);
  } catch (error) {
    givenUp.abort();
    if (!measureAll) throw error;
    problems.push((error as Error).message);
  } finally {
    problems.push(...(await running.close()));
  }
  return {
    machine: describeMachine(),
    node: process.version,
    mounted: plan.mount,
    rounds: plan.rounds,
    roundSeconds: plan.seconds,
    targets: plan.targets.map(labelOf),
    results,
    problems,
  };
}

export function runBench(plan: BenchPlan, controls: Controls): Promise<Report> {
  const loads = plan.clients.flatMap((clients) => plan.workloads.map((workload) => ({ workload, clients })));
  const allRounds = loads.length * plan.targets.length * (plan.rounds + 1);
  return runOnTargets<Result>(plan, controls, async (running) => {
    const targets = await Promise.all(plan.targets.map((spec) => startTarget(running, spec, plan)));
    return async (results) => {
      let done = 0;
      for (const load of loads) {
        const onRound = () => controls.onProgress(done++ / allRounds, titleOf(load));
        results.push(...(await measure(targets, load, plan, onRound)));
      }
    };
  });
}
