/** Bar charts of an entry's runs. Across, SVG's units are percent, so a chart fits any width and its text keeps its size. */
import { html } from "hono/html";
import { DAY } from "../../../common/durations";
import { count } from "../../../common/wording";
import type { Run } from "../../ledger/rows";
import { hasFailed, pagePath, STATE_WORDS } from "../../runs";
import { isUnusual, type Measure, MEASURES, type Range, RUNS_NEEDED, usualRange } from "../usual";
import { badge, between, type Html, link, type Part, timeOf, took } from "./parts";

interface Chart {
  readonly title: string;
  readonly measure: Measure;
  format(value: number): string;
  /** A short form, for the axis. */
  tick(value: number): string;
  /** The round values at which the axis may have its middle tick, ascending. */
  readonly steps: readonly number[];
}

const ROUND_COUNTS = Array.from({ length: 12 }, (_, power) => [1, 2, 3, 5].map((digit) => digit * 10 ** power)).flat();
const ROUND_SECONDS = [1, 60].flatMap((unit) => [1, 2, 5, 10, 15, 20, 30].map((value) => value * unit));
const ROUND_HOURS = [1, 2, 3, 6, 12, 24, 48].map((hours) => hours * 3600);
const ROWS = {
  format: count,
  tick: new Intl.NumberFormat("en-US", { notation: "compact" }).format,
  steps: ROUND_COUNTS,
};

const CHARTS: readonly Chart[] = [
  { title: "Duration", measure: MEASURES.seconds, format: took, tick: took, steps: [...ROUND_SECONDS, ...ROUND_HOURS] },
  { title: "Rows changed", measure: MEASURES.changed, ...ROWS },
  { title: "Rows rejected", measure: MEASURES.rejected, ...ROWS },
];

/** In pixels from the top. Marks go above the plot, and dates below it. */
const PLOT = { top: 16, bottom: 104 };
/** A bar past this many times the usual is cut off, or a first load would flatten every other night. */
const MOST_TIMES_USUAL = 2.5;
const UNUSUAL_NAMED = 3;

function markOf(run: Run, chart: Chart, usual?: Range): { style: string; sign?: string } {
  if (hasFailed(run)) return { style: "failed", sign: "✕" };
  if (isUnusual(run, chart.measure, usual)) return { style: "unusual", sign: "▲" };
  if (run.state === "running") return { style: "running", sign: "●" };
  return run.startedAt === undefined ? { style: "paused", sign: "○" } : { style: "plain" };
}

function chartView(chart: Chart, runs: readonly Run[], zone: string): Part {
  const { title, measure, format } = chart;
  const values = runs.flatMap((run) => measure(run) ?? []);
  const [first, last] = [runs[0], runs.at(-1)];
  if (values.length === 0 || !first || !last) return undefined;
  const usual = usualRange(runs, measure);
  const highest = Math.min(Math.max(...values), MOST_TIMES_USUAL * (usual?.high ?? Infinity));
  const step = chart.steps.find((round) => 2 * round >= highest) ?? highest / 2;
  const y = (value: number): number =>
    Math.round(PLOT.bottom - (PLOT.bottom - PLOT.top) * Math.min(value / (2 * step), 1));
  const [pitch, width] = [100 / runs.length, Math.min(72 / runs.length, 9)];
  const dateFormat = last.dueAt - first.dueAt > DAY ? "d LLL" : "HH:mm";
  const dateOf = (run: Run): string => timeOf(run.dueAt, zone, dateFormat);

  const bar = (run: Run, index: number): Html => {
    const value = measure(run);
    const { style, sign } = markOf(run, chart, usual);
    const top = value === undefined ? PLOT.bottom : Math.min(y(value), PLOT.bottom - 1);
    const x = (offset: number): string => `${(pitch * (index + 0.5) + offset).toFixed(2)}%`;
    const figure = value === undefined ? "" : `: ${format(value)}`;
    // The keyboard and screen readers skip these 90 links, since the list below the charts has the same ones.
    return html`<a href="${pagePath(run)}" tabindex="-1" aria-hidden="true">
      <g class="${style}">
        <title>${timeOf(run.dueAt, zone)} ${STATE_WORDS[run.state]}${figure}</title>
        <rect x="${x(-width / 2)}" y="${top}" width="${width.toFixed(2)}%" height="${PLOT.bottom - top}" rx="1.5" />
        ${sign && html`<text x="${x(0)}" y="${top - 4}">${sign}</text>`}
      </g>
    </a>`;
  };
  const tick = (value: number): Html =>
    html`<line x2="100%" y1="${y(value)}" y2="${y(value)}" />
      <text class="end" x="-6" y="${y(value) + 4}">${chart.tick(value)}</text>`;
  // A date is centred below its bar, unless the bars are so narrow that it would stick out of the chart.
  const date = (run: Run, x: number, side: string): Html =>
    html`<text class="${pitch > 10 ? "middle" : side}" x="${x.toFixed(2)}%" y="${PLOT.bottom + 16}"
      >${dateOf(run)}</text
    >`;
  const odd = runs.filter((run) => isUnusual(run, measure, usual)).reverse();
  const oddLink = (run: Run): Part => link(pagePath(run), `${dateOf(run)}: ${format(measure(run) ?? 0)}`);
  const range = between({ low: Math.min(...values), high: Math.max(...values) }, format);
  return html`<figure>
    <figcaption><b>${title}</b> <small>${usual && `usually ${between(usual, format)}`}</small></figcaption>
    <svg role="group" aria-label="${title} by run, ${dateOf(first)} to ${dateOf(last)}: from ${range}">
      ${usual && html`<rect class="band" width="100%" y="${y(usual.high)}" height="${y(usual.low) - y(usual.high)}" />`}
      ${[0, step, 2 * step].map(tick)} ${runs.map(bar)} ${date(first, pitch / 2, "")}
      ${last !== first && date(last, 100 - pitch / 2, "end")}
    </svg>
    ${odd.length > 0 && html`<p class="odd">${badge("unusual")} ${odd.slice(0, UNUSUAL_NAMED).map(oddLink)}</p>`}
  </figure>`;
}

/** `runs` come newest first, and are drawn with the newest on the right. */
export function trendsView(runs: readonly Run[], zone: string): Part {
  const charts = CHARTS.map((chart) => chartView(chart, runs.toReversed(), zone)).filter(Boolean);
  const hasRange = usualRange(runs, MEASURES.seconds) !== undefined;
  return (
    charts.length > 0 &&
    html`<div class="trends">${charts}</div>
      <p class="legend">
        <span>One bar for each run</span>
        ${hasRange ? html`<span class="band">the usual range</span>` : html`<span>a usual range after ${RUNS_NEEDED} successes</span>`}
        <span>▲ unusual</span> <span>✕ failed</span> <span>○ not started</span>
      </p>`
  );
}
