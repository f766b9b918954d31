// Times as SVG: a panel of bars for each row. It has its own background, so any page can show it.
import { formatMedian, medianOf, type Run, rowsOf, type Series } from "./figures.ts";

const COLUMNS = 3;
const MARGIN = 16;
const HEADER = 56;
const COLUMN = 290;
const NAMES = 108;
const LONGEST_BAR = 125;
const LINE = 14;
const PANEL_GAP = 30;

const STYLE = `
svg { --back: #fff; --text: #1f2328; --ours: #0969da; --peer: #8c959f }
@media (prefers-color-scheme: dark) { svg { --back: #0d1117; --text: #e6edf3; --ours: #58a6ff; --peer: #6e7681 } }
text { font: 11px system-ui, sans-serif; fill: var(--text) }
.title { font-size: 13px; font-weight: 600 }
.back { fill: var(--back) } .ours { fill: var(--ours) } .peer { fill: var(--peer) }
`;

const escaped = (text: string) => text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);

function drawBars(all: readonly Series[], peers: readonly string[], left: number, top: number): string[] {
  const longest = Math.max(...all.map((series) => medianOf(series) ?? 0));
  return all.flatMap((series, index) => {
    const y = top + (index + 1) * LINE + 4;
    const length = Math.max(Math.round((LONGEST_BAR * (medianOf(series) ?? 0)) / longest), 1);
    const kind = peers.includes(series.server) ? "peer" : "ours";
    return [
      `<text x="${left}" y="${y}">${escaped(series.server)}</text>`,
      `<rect class="${kind}" x="${left + NAMES}" y="${y - 9}" width="${length}" height="${LINE - 3}"/>`,
      `<text x="${left + NAMES + length + 5}" y="${y}">${formatMedian(series)}</text>`,
    ];
  });
}

export function drawChart(run: Run | undefined, peers: readonly string[]): string {
  const panels = rowsOf(run).map((row) => ({ row, all: run?.series.filter((series) => series.row === row) ?? [] }));
  const panelHeight = Math.max(0, ...panels.map(({ all }) => all.length)) * LINE + PANEL_GAP;
  const width = 2 * MARGIN + COLUMNS * COLUMN;
  const height = MARGIN + HEADER + Math.ceil(panels.length / COLUMNS) * panelHeight - LINE;
  const title = "Milliseconds for one run. Shorter is faster, fusewire is blue, and each panel has its own scale.";
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" role="img">`,
    `<title>${title}</title>`,
    `<style>${STYLE}</style>`,
    `<rect class="back" width="${width}" height="${height}" rx="6"/>`,
    `<text class="title" x="${MARGIN}" y="${MARGIN + 10}">${title}</text>`,
    `<text x="${MARGIN}" y="${MARGIN + 27}">${escaped(run?.machine ?? "")}</text>`,
    ...panels.flatMap(({ row, all }, index) => {
      const [left, top] = [
        MARGIN + (index % COLUMNS) * COLUMN,
        MARGIN + HEADER + Math.floor(index / COLUMNS) * panelHeight,
      ];
      return [`<text class="title" x="${left}" y="${top}">${escaped(row)}</text>`, ...drawBars(all, peers, left, top)];
    }),
    "</svg>\n",
  ].join("\n");
}
