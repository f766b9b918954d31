// What trials of every kind have in common: how they end early, and how two of them compare.
import { Lost } from "./processes/remote.ts";
import { type Spread, spreadOf } from "./statistics.ts";
import { codeOf, isRefusal } from "./workloads.ts";

export interface Ended {
  readonly status: "skipped" | "failed";
  readonly reason: string;
}

interface Rounds {
  readonly status: "measured";
  readonly rounds: readonly { readonly operations: number; readonly seconds: number }[];
}

/** @throws the error itself if the whole run cannot go on. */
export function endedBy(error: Error, mayRefuse: boolean): Ended {
  if (error instanceof Lost) throw error;
  const skipped = mayRefuse && (error.name === "Unsupported" || isRefusal(error));
  const code = codeOf(error) ?? "";
  const reason = error.message.includes(code) ? error.message : `${code}: ${error.message}`;
  return { status: skipped ? "skipped" : "failed", reason };
}

/** Waits for all, so that none is still at work when one's failure is handled. */
export async function everyOne<Value>(calls: readonly Promise<Value>[]): Promise<Value[]> {
  const settled = await Promise.allSettled(calls);
  const lost = settled.find((call) => call.status === "rejected" && call.reason instanceof Lost);
  if (lost?.status === "rejected") throw lost.reason;
  return Promise.all(calls);
}

const ratesOf = ({ rounds }: Rounds) => rounds.map(({ operations, seconds }) => operations / seconds);

/** Round by round, since a machine's speed drifts. */
export function ratioOfRates(rates: readonly number[], base: readonly number[]): Spread {
  return spreadOf(rates.map((rate, round) => rate / (base[round] ?? Number.NaN)));
}

export function ratioOf(outcome: Rounds | Ended, first: Rounds | Ended | undefined): Spread | undefined {
  if (outcome === first || outcome.status !== "measured" || first?.status !== "measured") return undefined;
  return ratioOfRates(ratesOf(outcome), ratesOf(first));
}
