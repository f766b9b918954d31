import { counted, countText, durationText, pathText } from "../show/text.ts";
import type { Difference, Omission, ReplayResult } from "./result.ts";

function differenceLines({ operation, path, aspect, request, expected, actual }: Difference): string[] {
  if (aspect === "coverage") return [`Too little was replayed: ${actual}. To accept that, add --ignore coverage.`, ""];
  return [
    `${operation}${path && ` ${pathText(path)}`}: ${aspect === "reply" ? "timed out" : `wrong ${aspect}`}`,
    `  request   ${request}`,
    `  expected  ${expected}`,
    `  actual    ${actual}`,
    "",
  ];
}

function omissionLines(title: string, omissions: readonly Omission[]): string[] {
  const reasons = [...new Set(omissions.map(({ reason }) => reason))];
  const lines = reasons.map((reason) => {
    const own = omissions.filter((omission) => omission.reason === reason);
    return `  ${own.map(({ operation, count }) => `${countText(count)} ${operation}`).join(", ")}: ${reason}`;
  });
  return lines.length > 0 ? [`${title}:`, ...lines] : [];
}

const STOPS = { timeout: ", then stopped at the timeout", maxDifferences: ", then stopped (see --max-differences)" };

/** A result as people read it, safe on a terminal. `reference` names what it was compared with, if not the trace. */
export function reportOf(result: ReplayResult, reference?: string): string {
  const { differences, sent, requests, seconds, requestsPerSecond, stopped, truncatedAt } = result;
  const found = differences.length === 0 ? "no differences" : counted(differences.length, "difference");
  const verdict = reference === undefined ? found : `${found} from ${pathText(reference)}`;
  const speed = `${durationText(seconds * 1e9)} (${countText(requestsPerSecond)} requests a second)`;
  return [
    ...differences.flatMap(differenceLines),
    ...omissionLines("Not sent", result.notSent),
    ...omissionLines("Not compared", result.notCompared),
    ...(truncatedAt === undefined ? [] : [`The trace's last record, at byte ${truncatedAt}, is cut short.`]),
    `Replayed ${countText(sent)} of ${counted(requests, "request")} in ${speed}: ${verdict}${stopped ? STOPS[stopped] : ""}.`,
  ].join("\n");
}
