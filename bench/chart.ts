// The peer comparison as SVG: a panel of bars for each load. It has its own background, so any page can show it.
import { formatRate, isSlower, peerNameOf } from "./report.ts";
import type { ServerResult, Summary } from "./summary.ts";

const MARGIN = 16;
const HEADER = 56;
const COLUMN = 490;
const NAMES = 88;
const LONGEST_BAR = 115;
const LINE = 14;
const PANEL_GAP = 30;

const STYLE = `
svg { --back: #fff; --text: #1f2328; --ours: #0969da; --variant: #80b8f5; --peer: #8c959f; --missed: #cf222e }
@media (prefers-color-scheme: dark) {
  svg { --back: #0d1117; --text: #e6edf3; --ours: #58a6ff; --variant: #2a5d9f; --peer: #6e7681; --missed: #ff7b72 }
}
text { font: 11px system-ui, sans-serif; fill: var(--text) }
.title { font-size: 13px; font-weight: 600 }
.missed { font-weight: 600; fill: var(--missed) }
.back { fill: var(--back) } .ours { fill: var(--ours) } .variant { fill: var(--variant) } .peer { fill: var(--peer) }
`;

const escaped = (text: string) => text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);

function kindOf(server: string): string {
  if (server === "fusewire") return "ours";
  return /^(libfuse|fuse-native)/.test(server) ? "peer" : "variant";
}

function verdictOn({ server }: ServerResult, { ratios }: Summary): string {
  const own = ratios.filter((ratio) => ratio.server === server);
  const missed = own
    .filter((ratio) => ratio.met === false)
    .map((ratio) => (ratio.metric === "cpu" ? "CPU" : peerNameOf(ratio)));
  const slower = own.some(isSlower) ? `<tspan dx="6" font-style="italic">slower</tspan>` : "";
  return (
    slower + (missed.length > 0 ? `<tspan dx="6" class="missed">missed: ${escaped(missed.join(", "))}</tspan>` : "")
  );
}

function drawPanel(summary: Summary, left: number, top: number): string[] {
  const fastest = Math.max(...summary.servers.map((result) => result.rate.median));
  const bars = summary.servers.flatMap((result, index) => {
    const y = top + (index + 1) * LINE + 4;
    const length = Math.max(Math.round((LONGEST_BAR * result.rate.median) / fastest), 1);
    return [
      `<text x="${left}" y="${y}">${escaped(result.server)}</text>`,
      `<rect class="${kindOf(result.server)}" x="${left + NAMES}" y="${y - 9}" width="${length}" height="${LINE - 3}"/>`,
      `<text x="${left + NAMES + length + 5}" y="${y}">${formatRate(result)}${verdictOn(result, summary)}</text>`,
    ];
  });
  return [`<text class="title" x="${left}" y="${top}">${escaped(summary.title)}</text>`, ...bars];
}

export function drawChart(columns: readonly (readonly Summary[])[]): string {
  const panelHeight = Math.max(...columns.flat().map((summary) => summary.servers.length)) * LINE + PANEL_GAP;
  const width = 2 * MARGIN + columns.length * COLUMN;
  const height = MARGIN + HEADER + Math.max(...columns.map((column) => column.length)) * panelHeight - LINE;
  const title = "Operations a second, and the server's CPU time for each";
  const key =
    "Longer is faster; each panel has its own scale. Missed: a target is not met. Slower: behind libfuse, with no target.";
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" role="img">`,
    `<title>${title}</title>`,
    `<style>${STYLE}</style>`,
    `<rect class="back" width="${width}" height="${height}" rx="6"/>`,
    `<text class="title" x="${MARGIN}" y="${MARGIN + 10}">${title}</text>`,
    `<text x="${MARGIN}" y="${MARGIN + 27}">${key}</text>`,
    ...columns.flatMap((column, across) =>
      column.flatMap((summary, down) =>
        drawPanel(summary, MARGIN + across * COLUMN, MARGIN + HEADER + down * panelHeight),
      ),
    ),
    "</svg>\n",
  ].join("\n");
}
