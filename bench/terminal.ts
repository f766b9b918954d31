// A run as the terminal shows it: every figure, and the ratios beside what we aim for.
import { formatFigure, formatSpread, formatTable } from "../src/bench/format.ts";
import { sum } from "../src/bench/statistics.ts";
import { formatRatio, meanSpeedOver, medianOf, type Run, rowsOf, type Series, seriesOf, speedOver } from "./figures.ts";
import type { Comparison } from "./group.ts";

function formatGrid(run: Run, title: string, figureOf: (series: Series) => number | null | undefined): string[] {
  const shown = { ...run, series: run.series.filter((series) => figureOf(series) !== undefined) };
  const servers = [...new Set(shown.series.map(({ server }) => server))];
  const rows = rowsOf(shown).map((row) => {
    const cells = servers.map((server) => seriesOf(shown, row, server));
    return [row, ...cells.map((series) => formatFigure((series && figureOf(series)) ?? null))];
  });
  return rows.length > 0 ? [formatTable([[title, ...servers], ...rows], 1)] : [];
}

const beside = (ratio: number, goal: number | undefined) => (goal ? ` ${ratio >= goal ? "≥" : "BELOW"} ${goal}` : "");

function formatRatios(run: Run, all: readonly Comparison[]): string[] {
  const comparisons = all.filter(({ server, peers }) => meanSpeedOver(run, server, peers) !== undefined);
  const rows = rowsOf(run).map((row) => [
    row,
    ...comparisons.map(({ server, peers, goal }) => {
      const ratio = speedOver(run, row, server, peers);
      return ratio ? formatSpread(ratio, 2) + beside(ratio.median, goal?.(row)) : "-";
    }),
  ]);
  const means = comparisons.map(({ server, peers, meanGoal }) => {
    const mean = meanSpeedOver(run, server, peers);
    return formatRatio(mean) + beside(mean ?? 0, meanGoal);
  });
  const heading = ["speed", ...comparisons.map(({ server, peers }) => `${server} / ${peers.join("|")}`)];
  return comparisons.length > 0 ? [formatTable([heading, ...rows, ["geometric mean", ...means]])] : [];
}

export function formatRun(run: Run, comparisons: readonly Comparison[] = []): string {
  const units = [...new Set(run.series.map(({ unit }) => unit))];
  const [cpuUnit, cpuScale] = units.includes("ms") ? ["ms", 1] : ["µs", 1000];
  return [
    ...units.flatMap((unit) =>
      formatGrid(run, unit, (series) => (series.unit === unit ? medianOf(series) : undefined)),
    ),
    ...formatGrid(
      run,
      `server CPU, ${cpuUnit}`,
      ({ cpuMilliseconds }) => cpuMilliseconds && cpuMilliseconds * cpuScale,
    ),
    ...formatGrid(run, "requests", ({ requests }) => requests && sum(Object.values(requests))),
    ...formatRatios(run, comparisons),
    [...run.versions, ...run.notes].join("\n"),
  ].join("\n\n");
}
