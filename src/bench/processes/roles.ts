// What the benchmark asks of its child processes. Over the loopback, one process has all three roles.
import type { Driver } from "../driver.ts";
import { type Job, makeJob } from "../job.ts";
import type { Catalog } from "../programs/catalog.ts";
import type { ProgramName } from "../programs/program.ts";
import type { Workshop } from "../programs/workshop.ts";
import { type RoundPlan, runRound } from "../round.ts";
import type { Prepared } from "../stage.ts";
import type { Assignment, Load } from "../workloads.ts";

export interface BackendSpec {
  readonly backend: string;
  /** As given to `-o`. */
  readonly options: readonly string[];
}

/** Totals since the server started. */
export interface Usage {
  /** User and system time of all its threads. */
  readonly cpuSeconds: number;
  /** By name. Undefined if it does not count them. */
  readonly requests: Readonly<Record<string, number>> | undefined;
}

export interface ServerRole {
  start(spec: BackendSpec, mountpoint: string): Promise<void>;
  usage(): Usage;
}

export interface MountedServerRole extends ServerRole {
  /** Makes the kernel drop all that it holds under a name in the root. */
  forget(name: string): Promise<void>;
}

export interface WorkshopRole extends Pick<Workshop, "rehearse" | "prepare" | "evict" | "run" | "effect" | "discard"> {
  open(folder: string): void;
  gather(names: readonly ProgramName[], tree: string | undefined): Promise<Catalog>;
}

/** Makes the files, and removes them when it ends. */
export interface KeeperRole {
  prepare(root: string, load: Load, flat?: boolean): Promise<Prepared>;
}

export type ClientRole = ReturnType<typeof clientRole>;

export function cpuSeconds(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1e6;
}

/** A client has one job at a time for each target, which it knows by a number. */
export function clientRole(driverFor: (root: string) => Driver, signal: AbortSignal) {
  const jobs = new Map<number, { driver: Driver; job: Job }>();
  return {
    /** Resolves with the job's note. */
    async begin(target: number, root: string, assignment: Assignment): Promise<string | undefined> {
      const driver = driverFor(root);
      try {
        const job = await makeJob(driver, assignment);
        jobs.set(target, { driver, job });
        // A refusal of the first operation skips the workload. Any later one fails it.
        await job.step();
        return job.note;
      } catch (error) {
        driver.release?.();
        throw error;
      }
    },

    run(target: number, plan: RoundPlan) {
      const running = jobs.get(target);
      if (!running) throw new Error("no job has begun");
      return runRound(running.job.step, plan, signal);
    },

    async finish(target: number): Promise<void> {
      const running = jobs.get(target);
      jobs.delete(target);
      try {
        await running?.job.finish?.();
      } finally {
        running?.driver.release?.();
      }
    },
  };
}
