// A page with no script, which loads nothing.
import { printable } from "../../../protocol/names.ts";
import { durationText } from "../show/text.ts";
import { latencyCharts, timelineCharts } from "./charts.ts";
import { Html, html } from "./html.ts";
import type { Summary } from "./summary.ts";
import { operationsTable, pathsTable, type Table, totalsOf } from "./tables.ts";

const STYLE = new Html(`
:root { color-scheme: light dark; --page: #fff; --ink: #1b2028; --soft: #596273; --line: #d9dde4; --panel: #f3f5f8;
  --main: #3b6fc4; --failed: #d9480f; --read: #12917e; --written: #8a5cc9 }
@media (prefers-color-scheme: dark) {
  :root { --page: #14171c; --ink: #e4e8ee; --soft: #9aa4b4; --line: #333a45; --panel: #1e232b;
    --main: #6b9bea; --failed: #ff8a50; --read: #3cc2ad; --written: #b48cf0 }
}
body { max-width: 72rem; margin: 0 auto; padding: 1.5rem 1rem 3rem; background: var(--page); color: var(--ink);
  font: 15px/1.45 system-ui, sans-serif; font-variant-numeric: tabular-nums }
h1 { margin: 0; font-size: 1.5rem } h2 { margin: 2.2rem 0 .3rem; font-size: 1.15rem }
h1, p { overflow-wrap: anywhere } p { margin: .2rem 0 .8rem; color: var(--soft) }
.warning { padding: .5rem .8rem; border-left: 3px solid var(--failed); background: var(--panel); color: var(--ink) }
dl { display: grid; grid-template-columns: repeat(auto-fit, minmax(7.3rem, 1fr)); gap: .5rem; margin: 1rem 0 }
dl div { padding: .55rem .7rem; border-radius: 6px; background: var(--panel) }
dt { color: var(--soft); font-size: .85rem } dd { margin: 0; font-size: 1.1rem; font-weight: 600 }
.scroll { overflow-x: auto; background: linear-gradient(var(--page), var(--page)) right / 1rem 100% no-repeat local,
  linear-gradient(to left, var(--line), transparent) right / 1rem 100% no-repeat }
table { width: 100%; border-collapse: collapse; font-size: .9rem }
th, td { padding: .3rem .6rem; border-bottom: 1px solid var(--line); text-align: left; vertical-align: top; white-space: nowrap }
th { color: var(--soft); font-weight: 500 } .figure { text-align: right }
tr > :first-child { padding-left: 0 } tbody tr:hover { background: var(--panel) }
.operations tr > :first-child { position: sticky; left: 0; background: var(--page) }
.operations td:last-child { min-width: 11rem; white-space: normal }
.paths td:first-child { width: 55%; min-width: 11rem; white-space: pre-wrap; overflow-wrap: anywhere; font-family: ui-monospace, monospace }
figure { margin: 0 0 .9rem; break-inside: avoid }
figcaption { display: flex; flex-wrap: wrap; justify-content: space-between; align-items: baseline; gap: 0 .8rem }
figcaption span, .peak, .axis { color: var(--soft); font-size: .78rem }
i { display: inline-block; width: .7em; height: .7em; margin: 0 .3em 0 .6em; background: currentColor }
svg { display: block; width: 100%; height: 6rem; border-top: 1px dashed var(--line); border-bottom: 1px solid var(--soft) }
rect { fill: currentColor } .slot { color: transparent } g:hover .slot { color: var(--line) }
.main { color: var(--main) } .failed { color: var(--failed) } .read { color: var(--read) } .written { color: var(--written) }
.axis { position: relative; height: 1.6rem }
.axis span { position: absolute; padding-top: 4px; transform: translateX(-50%); white-space: nowrap;
  background: linear-gradient(var(--soft), var(--soft)) top / 1px 4px no-repeat }
.timeline, .histograms { padding: 0 1rem }
.histograms { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(18rem, 100%), 1fr)); gap: .4rem 3.2rem }
.histograms svg { height: 4.5rem }
`);

/** On a narrow screen the last columns scroll out of sight, so the path goes first. */
function lastColumnFirst(table: Table): Table {
  const turn = <Item>(items: readonly Item[]) => [...items.slice(-1), ...items.slice(0, -1)];
  return { ...table, columns: turn(table.columns), rows: table.rows.map(turn) };
}

function tableSection({ title, columns, rows, note }: Table, name: string): Html | string {
  if (rows.length === 0) return "";
  const kind = (column: number) => (columns[column]?.figures ? html` class="figure"` : "");
  return html`<h2>${title}</h2>
${note ? html`<p>${note}</p>` : ""}
<div class="scroll" tabindex="0" role="region" aria-label="${title}"><table class="${name}">
<thead><tr>${columns.map(({ heading }, column) => html`<th${kind(column)}>${heading}</th>`)}</tr></thead>
<tbody>${rows.map((row) => html`<tr>${row.map((cell, column) => html`<td${kind(column)}>${cell}</td>`)}</tr>\n`)}</tbody>
</table></div>`;
}

function timelineSection(summary: Summary): Html {
  if (summary.requests === 0) return html`<p>There are no requests to show.</p>`;
  if (!summary.trace.timed) return html`<p>The trace has no times, so there is no timeline and no latency.</p>`;
  return html`<h2>Timeline</h2>
<p>Each bar holds the requests that arrived in ${durationText(summary.timeline.intervalNanoseconds)}. Point at a bar for its figures.</p>
<div class="timeline">${timelineCharts(summary)}</div>`;
}

function latencySection(summary: Summary): Html | string {
  if (!Object.values(summary.operations).some(({ latency }) => latency)) return "";
  return html`<h2>Latency</h2>
<p>Replies by the time they took. All operations share one logarithmic axis.</p>
<div class="histograms">${latencyCharts(summary)}</div>`;
}

function origin({ trace }: Summary): string {
  const date = new Date(trace.startedAt);
  const known = trace.startedAt > 0 && !Number.isNaN(date.getTime());
  const when = known ? `, ${date.toISOString().replace("T", " ").slice(0, -5)} UTC` : "";
  return `FUSE trace recorded on ${trace.architecture}${when}${trace.contents ? "" : ", without file contents"}`;
}

/** `warnings` say in which ways the figures fall short of the whole recording. */
export function reportOf(summary: Summary, name: string, warnings: readonly string[]): string {
  return html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${printable(name)} - fusewire</title>
<style>${STYLE}</style>
<main>
<h1>${printable(name)}</h1>
<p>${origin(summary)}</p>
${warnings.map((warning) => html`<p class="warning">${printable(warning)}</p>`)}
<dl>${totalsOf(summary).map(([label, figure]) => html`<div><dt>${label}</dt><dd>${figure}</dd></div>`)}</dl>
${timelineSection(summary)}
${tableSection(operationsTable(summary), "operations")}
${latencySection(summary)}
${tableSection(lastColumnFirst(pathsTable(summary)), "paths")}
</main>
</html>
`.markup;
}
