// Bars are SVG that stretches to any width. Labels are HTML, so that they do not stretch with it.
import { bytesText, countText, durationText } from "../show/text.ts";
import { type Html, html } from "./html.ts";
import { BUCKETS_PER_DECADE, type Latency } from "./latencies.ts";
import type { Summary } from "./summary.ts";
import type { Traffic } from "./traffic.ts";

interface Bar {
  /** Stacked from the bottom, one for each series. */
  readonly values: readonly number[];
  readonly tip: string;
}

interface Chart {
  readonly title: string;
  readonly caption: Html | string;
  /** A CSS class for each. */
  readonly series: readonly string[];
  readonly bars: readonly Bar[];
  readonly peakText: (peak: number) => string;
  /** `at` runs from 0 to 1. */
  readonly ticks: readonly { readonly at: number; readonly label: string }[];
}

const HEIGHT = 100;
/** Keeps a lone outlier visible beside millions. */
const LEAST_HEIGHT = 2;

const sum = (values: readonly number[]) => values.reduce((total, value) => total + value, 0);
const roundDuration = (nanoseconds: number) => durationText(nanoseconds).replace(/\.0+ |(\.\d)0 /, "$1 ");

function drawBar({ values, tip }: Bar, x: number, series: readonly string[], peak: number): Html {
  let y = HEIGHT;
  const parts = values.map((value, index) => {
    if (value === 0) return "";
    const height = Math.max(LEAST_HEIGHT, (value / peak) * (HEIGHT - LEAST_HEIGHT));
    y -= height;
    return html`<rect class="${series[index] ?? ""}" x="${x}.06" width=".88" y="${y.toFixed(1)}" height="${height.toFixed(1)}"/>`;
  });
  return html`<g><title>${tip}</title><rect class="slot" x="${x}" width="1" height="${HEIGHT}"/>${parts}</g>`;
}

function draw({ title, caption, series, bars, peakText, ticks }: Chart): Html {
  const peak = Math.max(...bars.map(({ values }) => sum(values)));
  return html`<figure>
<figcaption><b>${title}</b> <span>${caption}</span></figcaption>
<div class="peak">peak ${peakText(peak)}</div>
<svg viewBox="0 0 ${bars.length} ${HEIGHT}" preserveAspectRatio="none" role="img" aria-label="${title}, up to ${peakText(peak)}">${bars.map(
    (bar, x) => (sum(bar.values) > 0 ? drawBar(bar, x, series, peak) : ""),
  )}</svg>
<div class="axis">${ticks.map(({ at, label }) => html`<span style="left:${(at * 100).toFixed(2)}%">${label}</span>`)}</div>
</figure>`;
}

/** Up to 6 ticks, at round times since the recording began. */
function timeTicks(start: number, span: number): Chart["ticks"] {
  const decade = 10 ** Math.floor(Math.log10(span / 6));
  const step = ([1, 2, 5].find((factor) => factor * decade * 6 >= span) ?? 10) * decade;
  const first = Math.max(0, Math.ceil((start - span / 200) / step));
  const digits = Math.max(0, 9 - Math.floor(Math.log10(step)));
  // Three digits cannot tell the ticks of a short stretch apart, if it starts late.
  const label = (time: number) => (first > 90 ? `${(time / 1e9).toFixed(digits)} s` : roundDuration(time));
  return Array.from({ length: 6 }, (_, index) => (first + index) * step)
    .map((time) => ({ at: Math.max(0, time - start) / span, label: time === 0 ? "0" : label(time) }))
    .filter(({ at }) => at < 0.97);
}

export function timelineCharts({ timeline, bytesRead, bytesWritten }: Summary): Html[] {
  const { startNanoseconds, intervalNanoseconds, intervals } = timeline;
  const ticks = timeTicks(startNanoseconds, intervals.length * intervalNanoseconds);
  const seconds = intervalNanoseconds / 1e9;
  const chart = (
    title: string,
    legend: Readonly<Record<string, string>>,
    peakText: Chart["peakText"],
    bar: (traffic: Traffic) => Bar,
  ) =>
    draw({
      title,
      caption: html`${Object.entries(legend).map(([name, label]) => html`<i class="${name}"></i>${label} `)}`,
      series: Object.keys(legend),
      peakText,
      ticks,
      bars: intervals.map(bar).map(({ values, tip }, index) => ({
        values,
        tip: `From ${((startNanoseconds + index * intervalNanoseconds) / 1e9).toFixed(6)} s: ${tip}`,
      })),
    });

  const requests = chart(
    "Requests",
    { failed: "failed", main: "others" },
    (peak) => (peak < seconds * 10 ? `${(peak / seconds).toPrecision(2)}/s` : `${countText(peak / seconds)}/s`),
    ({ requests, errors }) => ({
      values: [errors, requests - errors],
      tip: `${countText(requests)} requests, ${countText(errors)} failed`,
    }),
  );
  const data = chart(
    "Data",
    { read: "read", written: "written" },
    (peak) => `${bytesText(peak / seconds)}/s`,
    ({ bytesRead, bytesWritten }) => ({
      values: [bytesRead, bytesWritten],
      tip: `${bytesText(bytesRead)} read, ${bytesText(bytesWritten)} written`,
    }),
  );
  const latency = chart("Latency", { main: "mean per request" }, durationText, ({ requests, nanoseconds }) => {
    const mean = requests ? nanoseconds / requests : 0;
    return { values: [mean], tip: durationText(mean) };
  });
  return bytesRead + bytesWritten > 0 ? [requests, data, latency] : [requests, latency];
}

/** Which bucket starts at this many microseconds, counted from the one at 1 ns. */
const bucketAt = (microseconds: number) => Math.round((Math.log10(microseconds) + 3) * BUCKETS_PER_DECADE);

/** One for each operation that was answered, all on one logarithmic axis. */
export function latencyCharts({ operations }: Summary): Html[] {
  const answered = Object.entries(operations).flatMap(([name, { latency }]): [string, Latency][] =>
    latency ? [[name, latency]] : [],
  );
  const buckets = answered.flatMap(([, { histogram }]) => histogram.map(({ from }) => bucketAt(from)));
  const firstDecade = Math.floor(Math.min(...buckets) / BUCKETS_PER_DECADE);
  const decades = Math.floor(Math.max(...buckets) / BUCKETS_PER_DECADE) + 1 - firstDecade;
  const ticks = Array.from({ length: decades + 1 }, (_, index) => ({
    at: index / decades,
    label: roundDuration(10 ** (firstDecade + index)),
  })).filter((_, index) => index % Math.ceil(decades / 5) === 0);

  return answered.map(([title, { histogram, p50, p99 }]) => {
    const bars = Array.from({ length: decades * BUCKETS_PER_DECADE }, (): Bar => ({ values: [], tip: "" }));
    for (const { from, to, count } of histogram) {
      const tip = `${durationText(from * 1000)} to ${durationText(to * 1000)}: ${countText(count)}`;
      bars[bucketAt(from) - firstDecade * BUCKETS_PER_DECADE] = { values: [count], tip };
    }
    const caption = `p50 ${durationText(p50 * 1000)}, p99 ${durationText(p99 * 1000)}`;
    return draw({ title, caption, series: ["main"], bars, peakText: countText, ticks });
  });
}
