// One workload on one target: its rounds, and the figures that they come to.
import { createHistogram } from "node:perf_hooks";
import { Meter } from "./meter.ts";
import { type Ended, endedBy, everyOne } from "./outcome.ts";
import type { Round } from "./round.ts";
import { type Spread, spreadOf, sum } from "./statistics.ts";
import type { Target } from "./targets.ts";
import { type Load, WORKLOADS } from "./workloads.ts";

/** What reached a server that the benchmark started. The request figures are null if it does not count them. */
export interface ServerFigures {
  readonly cpuMicrosecondsPerOperation: number;
  readonly cpuMicrosecondsPerRequest: number | null;
  readonly requestsPerSecond: number | null;
  readonly requestsPerOperation: number | null;
  /** Over all rounds, by name. */
  readonly requests: Readonly<Record<string, number>> | null;
}

export interface Measured {
  readonly status: "measured";
  readonly operations: number;
  readonly operationsPerSecond: Spread;
  readonly latencyMicroseconds: { readonly p50: number; readonly p99: number; readonly p999: number };
  readonly server: ServerFigures | null;
  readonly rounds: readonly { readonly operations: number; readonly seconds: number }[];
  readonly notes: readonly string[];
}

export type Outcome = Measured | Ended;

/** About the most operations that a client times in a second. */
const TIMED_PER_SECOND = 100_000;

function totalOf(rounds: readonly Round[]): { operations: number; seconds: number } {
  return {
    operations: sum(rounds.map(({ operations }) => operations)),
    seconds: Math.max(...rounds.map(({ end }) => end)) - Math.min(...rounds.map(({ start }) => start)),
  };
}

export class Trial {
  readonly #target: Target;
  readonly #id: number;
  readonly #load: Load;
  readonly #seconds: number;
  readonly #clients: Target["clients"];
  readonly #nanoseconds = createHistogram();
  readonly #rounds: { operations: number; seconds: number }[] = [];
  readonly #notes = new Set<string>();
  readonly #meter: Meter;
  #stride = 1;
  #ended: Ended | undefined;

  constructor(target: Target, id: number, load: Load, seconds: number) {
    this.#target = target;
    this.#meter = new Meter(target);
    this.#id = id;
    this.#load = load;
    this.#seconds = seconds;
    this.#clients = target.clients.slice(0, load.clients);
  }

  /** Makes the files, and runs rounds that do not count, for the compilers' sake. */
  async warmUp(rounds = 1): Promise<void> {
    await this.#attempt(true, async () => {
      const { keeper, root, flat } = this.#target;
      const { assignments, note } = await keeper.call("prepare", root, this.#load, flat);
      const begun = assignments.flatMap(
        (assignment, at) => this.#clients[at]?.call("begin", this.#id, root, assignment) ?? [],
      );
      for (const each of [note, ...(await everyOne(begun))]) if (each) this.#notes.add(each);
    });
    await this.#attempt(false, async () => {
      for (let round = 1; round < rounds; round++) await this.#run();
      const { operations, seconds } = totalOf(await this.#run());
      // An odd stride does not fall in step with the blocks of a file.
      this.#stride = Math.floor(operations / seconds / this.#load.clients / TIMED_PER_SECOND) | 1;
    });
  }

  round(): Promise<void> {
    return this.#attempt(false, async () => {
      const rounds = await this.#meter.during(() => this.#run());
      this.#rounds.push(totalOf(rounds));
      for (const { milliseconds } of rounds) {
        for (const latency of milliseconds) this.#nanoseconds.record(Math.ceil(latency * 1e6) || 1);
      }
    });
  }

  async finish(): Promise<Outcome> {
    await everyOne(this.#clients.map((client) => client.call("finish", this.#id))).catch((error) =>
      this.#fail(error, false),
    );
    // A dead server is the cause of whatever its clients saw.
    await this.#target.usage?.();
    if (this.#ended) return this.#ended;
    const operations = sum(this.#rounds.map((round) => round.operations));
    const percentile = (rank: number) => this.#nanoseconds.percentile(rank) / 1000;
    return {
      status: "measured",
      operations,
      operationsPerSecond: spreadOf(this.#rounds.map((round) => round.operations / round.seconds)),
      latencyMicroseconds: { p50: percentile(50), p99: percentile(99), p999: percentile(99.9) },
      server: this.#target.usage ? this.#serverFigures(operations) : null,
      rounds: this.#rounds,
      notes: [...this.#notes, ...this.#cacheNotes(operations)],
    };
  }

  #run(): Promise<Round[]> {
    const plan = { seconds: this.#seconds, stride: this.#stride };
    return everyOne(this.#clients.map((client) => client.call("run", this.#id, plan)));
  }

  async #attempt(mayRefuse: boolean, work: () => Promise<void>): Promise<void> {
    if (!this.#ended) await work().catch((error) => this.#fail(error, mayRefuse));
  }

  #fail(error: Error, mayRefuse: boolean): void {
    const ended = endedBy(error, mayRefuse);
    this.#ended ??= ended;
  }

  #serverFigures(operations: number): ServerFigures {
    const requests = this.#meter.requests ?? null;
    const arrived = sum(Object.values(requests ?? {}));
    const microseconds = this.#meter.cpuSeconds * 1e6;
    return {
      cpuMicrosecondsPerOperation: microseconds / operations,
      cpuMicrosecondsPerRequest: arrived > 0 ? microseconds / arrived : null,
      requestsPerSecond: requests && arrived / sum(this.#rounds.map(({ seconds }) => seconds)),
      requestsPerOperation: requests && arrived / operations,
      requests,
    };
  }

  #cacheNotes(operations: number): string[] {
    const requests = this.#meter.requests;
    if (!this.#target.usage) return [];
    if (!requests) return ["the server keeps no statistics, so requests were not counted"];
    const { proof } = WORKLOADS[this.#load.workload];
    const missing = Math.round(100 * (1 - sum(proof.map((name) => requests[name] ?? 0)) / operations));
    return missing > 0 ? [`${missing}% of the operations sent no ${proof[0]}: the kernel answered them`] : [];
  }
}
