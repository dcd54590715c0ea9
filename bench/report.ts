import { ALL_JOBS } from "../common/pipeline/jobs";
import { size } from "../common/wording";
import type { Timing } from "./contenders";
import { FIRST_LOAD, type Result, type Rival, RIVALS, SMALL_NIGHT } from "./pipeline";

const rivals = Object.entries(RIVALS) as [Rival, string][];

export const seconds = (value?: number): string => (value === undefined ? "" : `${value.toFixed(1)} s`);

/** Markdown, for the manual's performance page. */
export function table(header: readonly string[], rows: readonly (readonly string[])[]): string {
  const widths = header.map((_, column) => Math.max(...[header, ...rows].map((row) => row[column]?.length ?? 0)));
  const rule = widths.map((width, column) => (column === 0 ? "-".repeat(width) : ":".padStart(width, "-")));
  const pad = (cell: string, column: number) => cell[column === 0 ? "padEnd" : "padStart"](widths[column] ?? 0);
  return [header, rule, ...rows].map((row) => `| ${row.map(pad).join(" | ")} |`).join("\n");
}

function costs(runs: readonly (readonly [string, Timing])[]): string {
  return table(
    ["Run", "Wall", "CPU", "Peak memory", "Written"],
    runs.map(([name, run]) => [
      name,
      seconds(run.seconds),
      seconds(run.cpuSeconds),
      size(run.peakBytes),
      size(run.writtenBytes),
    ]),
  );
}

function jobTimes(runs: readonly (readonly [string, Timing])[]): string {
  const timeOf = (run: Timing, name: string) => run.jobs.find(({ job }) => job === name)?.seconds;
  const jobs = ALL_JOBS.map(({ name }) => name).filter((name) =>
    runs.some(([, run]) => timeOf(run, name) !== undefined),
  );
  return table(
    ["Run", ...jobs.map((name) => name.split("-").slice(0, 3).join("-"))],
    runs.map(([name, run]) => [name, ...jobs.map((job) => seconds(timeOf(run, job)))]),
  );
}

function ratios(results: readonly Result[]): string[] {
  const timeOf = (wanted: string) => results.find(({ name }) => name === wanted)?.ours.seconds ?? NaN;
  const raced = rivals.filter(([rival]) => results.some((result) => result[rival]));
  const rows = results.map((result) => [
    result.name,
    (result.ours.seconds / timeOf(FIRST_LOAD)).toFixed(2),
    ...raced.map(([rival]) => (result[rival] ? (result[rival].seconds / result.ours.seconds).toFixed(2) : "")),
  ]);
  const last = results.findLast(({ name }) => name.startsWith(`${SMALL_NIGHT} `));
  const ageing =
    last && `${last.name} took ${(last.ours.seconds / timeOf(SMALL_NIGHT)).toFixed(2)} times as long as the first.`;
  const own = results.find(({ name }) => name === SMALL_NIGHT)?.own;
  const added = own && ((own.seconds / timeOf(SMALL_NIGHT) - 1) * 100).toFixed(0);
  return [
    table(["Run", "Share of our first load", ...raced.map(([, label]) => `Times as fast as ${label}`)], rows),
    ...(ageing ? [ageing] : []),
    ...(added ? [`The own table and its sync added ${added}% to the ${SMALL_NIGHT}.`] : []),
  ];
}

/** Ours, and then each rival's. */
export function runsOf(result: Result): [string, Timing][] {
  const theirs = rivals.flatMap(([rival, label]): [string, Timing][] =>
    result[rival] ? [[`${result.name}: ${label}`, result[rival]]] : [],
  );
  return [[result.name, result.ours], ...theirs];
}

export function formatResults(results: readonly Result[]): string {
  const runs = results.flatMap(runsOf);
  return [costs(runs), jobTimes(runs), ...ratios(results)].join("\n\n");
}

/** One run of ours, beside the same work done by something else. */
export interface Pair {
  readonly name: string;
  readonly ours: Timing;
  readonly theirs: Timing;
}

/** One row for each name, with the mean of its runs. CPU and memory leave PostgreSQL's server out. */
export function formatPairs(pairs: readonly Pair[], rival: string): string {
  const rows = [...new Set(pairs.map(({ name }) => name))].map((name) => {
    const runs = pairs.filter((each) => each.name === name);
    const mean = (side: "ours" | "theirs", unit: "seconds" | "cpuSeconds"): number =>
      runs.reduce((total, run) => total + run[side][unit], 0) / runs.length;
    return [
      name,
      String(runs.length),
      seconds(mean("theirs", "seconds")),
      seconds(mean("ours", "seconds")),
      (mean("theirs", "seconds") / mean("ours", "seconds")).toFixed(2),
      seconds(mean("theirs", "cpuSeconds")),
      seconds(mean("ours", "cpuSeconds")),
      size(Math.max(...runs.map((run) => run.ours.peakBytes))),
    ];
  });
  return table(["Run", "Runs", rival, "Ours", "Times as fast", "Their CPU", "Our CPU", "Our peak memory"], rows);
}
