import { describeRequest } from "../../../protocol/describe.ts";
import { TraceError } from "../../recording/index.ts";
import { type Exchange, readExchanges } from "./exchanges.ts";
import type { Finding } from "./finding.ts";
import type { Difference } from "./result.ts";

function findExchanges(file: string, wanted: Set<number>): Map<number, Exchange> {
  const found = new Map<number, Exchange>();
  try {
    for (const exchange of wanted.size > 0 ? readExchanges(file) : []) {
      if (wanted.has(exchange.index) && found.set(exchange.index, exchange).size === wanted.size) break;
    }
  } catch (error) {
    // Damage past the point where the replay stopped takes nothing from what it found.
    if (!(error instanceof TraceError)) throw error;
  }
  return found;
}

/** Gives each finding its request and path. The trace is read again, so that a replay that agrees never pays for it. */
export function describeFindings(file: string, findings: readonly Finding[]): Difference[] {
  const exchanges = findExchanges(file, new Set(findings.map(({ index }) => index).filter((index) => index >= 0)));
  return findings.map(({ index, operation, aspect, expected, actual, entry }) => {
    const exchange = exchanges.get(index);
    const own = exchange?.paths[0] ?? "";
    const path = entry === undefined ? own : `${own.replace(/\/$/, "")}/${entry}`;
    const request = exchange ? describeRequest(exchange.request) : operation;
    return { index, operation, request, path, aspect, expected, actual };
  });
}
