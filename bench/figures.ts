// What a group measures, as it is kept in docs/performance.json, and the ratios that are taken from it.
import { formatFigure } from "../src/bench/format.ts";
import { ratioOfRates } from "../src/bench/outcome.ts";
import { quantile, type Spread } from "../src/bench/statistics.ts";

export const USERS = ["user", "root"] as const;
export type User = (typeof USERS)[number];

/** One thing, measured on one server. */
export interface Series {
  readonly row: string;
  readonly server: string;
  /** More is better if it ends in "/s", and otherwise less is. */
  readonly unit: string;
  /** One for each round. */
  readonly values: readonly number[];
  /** The server's CPU time for one operation, or one run of a program. */
  readonly cpuMilliseconds?: number | undefined;
  /** By name, for the same. */
  readonly requests?: Readonly<Record<string, number>> | undefined;
}

/** One group's run as one user. */
export interface Run {
  readonly machine: string;
  readonly command: string;
  readonly versions: readonly string[];
  /** What was skipped, and what else a reader of the figures has to know. */
  readonly notes: readonly string[];
  readonly series: readonly Series[];
}

export type Runs = Readonly<Partial<Record<User, Run>>>;

/** Its first row is the heading. */
export type Table = readonly (readonly string[])[];

export const rowsOf = (run: Run | undefined) => [...new Set(run?.series.map(({ row }) => row))];

export function seriesOf(run: Run | undefined, row: string, server: string): Series | undefined {
  return run?.series.find((series) => series.row === row && series.server === server);
}

export const medianOf = (series: Series | undefined) => (series ? quantile(series.values, 0.5) : null);

export const formatMedian = (series: Series | undefined) => formatFigure(medianOf(series));

export const formatRatio = (ratio: number | undefined) => (ratio === undefined ? "-" : `${formatFigure(ratio)}×`);

const speedsOf = ({ unit, values }: Series) => values.map((value) => (unit.endsWith("/s") ? value : 1 / value));

/** The speed of a server over that of whichever peer has the best median, round by round. */
export function speedOver(
  run: Run | undefined,
  row: string,
  server: string,
  peers: readonly string[],
): Spread | undefined {
  const own = seriesOf(run, row, server);
  const [best] = peers
    .flatMap((peer) => seriesOf(run, row, peer) ?? [])
    .map(speedsOf)
    .sort((a, b) => quantile(b, 0.5) - quantile(a, 0.5));
  return own && best && ratioOfRates(speedsOf(own), best);
}

/** The geometric mean of that over the rows which have it. */
export function meanSpeedOver(run: Run | undefined, server: string, peers: readonly string[]): number | undefined {
  const ratios = rowsOf(run).flatMap((row) => speedOver(run, row, server, peers)?.median ?? []);
  return ratios.length > 0 ? ratios.reduce((all, ratio) => all * ratio) ** (1 / ratios.length) : undefined;
}
