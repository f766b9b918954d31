// Keeps every published figure in docs/performance.json, and draws the page's marked parts and its chart from that.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import type { Run, Runs, Table, User } from "./figures.ts";
import { GROUPS } from "./groups/index.ts";
import { pathTo } from "./rig.ts";

const DATA = pathTo("../docs/performance.json");
const PAGE = pathTo("../docs/performance.md");
const CHART = pathTo("../docs/performance.svg");
const DIGITS = 4;

/** By group. */
export type Data = Record<string, Runs>;

export const readData = (): Data => (existsSync(DATA) ? JSON.parse(readFileSync(DATA, "utf8")) : {});

/** A series takes one line, so that a new run makes a diff that can be read. */
export function formatData(data: Data): string {
  const rounded = (_key: string, value: unknown) =>
    typeof value === "number" ? Number(value.toPrecision(DIGITS)) : value;
  const text = JSON.stringify(data, rounded, 1);
  return `${text.replace(/^ {4}\{\n[\s\S]*?\n {4}\}/gm, (series) => `    ${JSON.stringify(JSON.parse(series))}`)}\n`;
}

function markdownOf([heading = [], ...rows]: Table): string {
  const rule = heading.map((_, column) => (column === 0 ? "---" : "--:"));
  return [heading, rule, ...rows].map((row) => `| ${row.join(" | ")} |`).join("\n");
}

/** Only a machine other than the page's is named. */
function sourceOf(runs: Runs, pageMachine: string | undefined): string {
  const all = Object.values(runs);
  const distinct = (of: (run: Run) => string | readonly string[]) => [...new Set(all.flatMap(of))];
  const versions = distinct((run) => run.versions).join(", ");
  const commands = distinct((run) => `\`${run.command}\``).join(" and ");
  const elsewhere = distinct((run) => (run.machine === pageMachine ? [] : `Measured on ${run.machine}.`));
  return [`From ${commands}${versions && `, with ${versions}`}.`, ...elsewhere, ...distinct((run) => run.notes)].join(
    "\n",
  );
}

function withPart(page: string, name: string, text: string): string {
  const [opening, closing] = [`<!-- bench:${name} -->\n`, `<!-- /bench:${name} -->`];
  const [start, end] = [page.indexOf(opening), page.indexOf(closing)];
  if (start < 0 || end < start) throw new Error(`docs/performance.md lacks the lines ${opening.trim()} and ${closing}`);
  return `${page.slice(0, start + opening.length)}\n${text}\n\n${page.slice(end)}`;
}

/** What the page and the chart should hold, by path. The text around the marked parts is left as it is. */
export function draw(data: Data): Map<string, string> {
  const files = new Map<string, string>();
  const machine = Object.keys(GROUPS).flatMap((name) => Object.values(data[name] ?? {}))[0]?.machine;
  let page = withPart(readFileSync(PAGE, "utf8"), "machine", `Measured on ${machine}.`);
  for (const [name, group] of Object.entries(GROUPS)) {
    const runs = data[name];
    if (!runs) continue;
    page = withPart(page, name, [...group.tables(runs).map(markdownOf), sourceOf(runs, machine)].join("\n\n"));
    if (group.chart) files.set(CHART, group.chart(runs));
  }
  return files.set(PAGE, page);
}

export function redraw(): void {
  for (const [path, text] of draw(readData())) writeFileSync(path, text);
}

/** The figures are stored first, so that a fault of the page does not lose them. */
export function publish(group: string, user: User, run: Run): void {
  const data = readData();
  writeFileSync(DATA, formatData({ ...data, [group]: { ...data[group], [user]: run } }));
  redraw();
}
