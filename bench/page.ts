// Rewrites the marked parts of docs/performance.md, and its chart. The text between those parts is left as it is.
import { readFileSync, writeFileSync } from "node:fs";
import type { Section, Table } from "./group.ts";
import { pathTo } from "./programs.ts";
import { MISSED } from "./report.ts";

const PAGE = pathTo("../docs/performance.md");
const CHART = "performance.svg";

function split(name: string): { before: string; part: string; after: string } {
  const page = readFileSync(PAGE, "utf8");
  const [opening, closing] = [`<!-- bench:${name} -->\n`, `<!-- /bench:${name} -->`];
  const [start, end] = [page.indexOf(opening), page.indexOf(closing)];
  if (start < 0 || end < start) throw new Error(`docs/performance.md lacks the lines ${opening.trim()} and ${closing}`);
  const inside = start + opening.length;
  return { before: page.slice(0, inside), part: page.slice(inside, end).trim(), after: page.slice(end) };
}

function rewrite(name: string, text: string): void {
  const { before, after } = split(name);
  writeFileSync(PAGE, `${before}\n${text}\n\n${after}`);
}

function markdownOf([heading = [], ...rows]: Table): string {
  const lines = [heading, heading.map(() => "---"), ...rows].map((row) => `| ${row.join(" | ")} |`);
  return lines.join("\n").replaceAll(MISSED, "**missed**");
}

/** Call before measuring. The page names one machine, so another's figures must replace all of them. */
export function checkPage(machine: string, groups: readonly string[], everything: boolean): void {
  for (const name of ["chart", ...groups]) split(name);
  const { part } = split("machine");
  if (!everything && part !== "" && part !== machine) {
    throw new Error(`docs/performance.md says "${part}" To write this machine's figures, run every group.`);
  }
}

export function writeSection(machine: string, name: string, section: Section, command: string): void {
  const { tables, notes = [], versions = [], chart } = section;
  const peers = versions.filter((version) => !version.startsWith("Node"));
  const source = `\`${command}\`${peers.length > 0 ? `, with ${peers.join(", ")}` : ""}.`;
  rewrite("machine", machine);
  rewrite(name, [...tables.map(markdownOf), [source, ...notes].join("\n")].join("\n\n"));
  if (chart === undefined) return;
  writeFileSync(pathTo(`../docs/${CHART}`), chart);
  rewrite("chart", `![The rate and CPU time of fusewire, libfuse and fuse-native on each workload](${CHART})`);
}
