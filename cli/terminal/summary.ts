import { duration } from "../../common/durations";
import { ENGINE_NAMES } from "../../common/pipeline/engines";
import type { Changes, Comparison, RunSummary } from "../../common/pipeline/report";
import { modelsOf, rejectsOf, syncSentence } from "../../common/pipeline/wording";
import { count, size, tally } from "../../common/wording";
import { paint } from "./colour";
import { joinParagraphs } from "./output";
import { type Cells, rowsTable, table } from "./table";

const CHANGES = ["inserted", "updated", "deleted"] as const;
const changes = (figures: Changes): string[] => CHANGES.map((kind) => count(figures[kind]));

/** How much of each table was compared, and why. Of the many sources it lists only those that were compared whole. */
function comparisons({ sources, tables, models, sync }: RunSummary): Cells[] {
  const whole = Object.entries(sources ?? {}).filter(([, { path }]) => path === "whole");
  const byReason = [...new Set(whole.map(([, { why }]) => why))].map((why) => {
    const [first = "", ...others] = whole.flatMap(([name, source]) => (source.why === why ? [name] : []));
    return [others.length > 0 ? `${first} and ${others.length} more` : first, "whole", why];
  });
  const rows = (reports: Readonly<Record<string, Comparison>> | null, prefix = ""): Cells[] =>
    Object.entries(reports ?? {}).map(([name, { path, why }]) => [prefix + name, path, why]);
  return [...byReason, ...rows(tables), ...rows(models ?? {}), ...rows(sync, "sync of ")];
}

export function warningLines(stream: NodeJS.WriteStream, warnings: readonly string[]): string[] {
  return warnings.map((warning) => paint(stream, "yellow", `Warning: ${warning}`));
}

/** A table of all checks, and a few of the rows that each has found. */
export function checkParagraphs(checks: RunSummary["checks"] = {}): string[][] {
  const all = Object.entries(checks);
  const lines = all.map(([name, { level, rows }]) => [name, level, count(rows)]);
  const samples = all.filter(([, { sample }]) => sample.length > 0);
  return [
    table(["Check", "level", "wrong rows"], lines, (column) => column < 2),
    ...samples.map(([name, { sample }]) => [`Among the rows that ${name} found:`, ...rowsTable(sample)]),
  ];
}

/** A run's figures as tables. Faults in the sources, such as rows of other clients, are among its warnings. */
export function formatSummary(summary: RunSummary): string {
  const gold = modelsOf(summary);
  const sources = Object.entries(summary.sources ?? {});
  const rejects = gold.filter(([, figures]) => rejectsOf(figures) > 0);
  // The sources get a table only when an ingest ran alone, and so there are no gold figures.
  const shownSources = gold.length > 0 ? [] : sources;
  const wholeRun = summary.engine ? `Whole run, on ${ENGINE_NAMES[summary.engine]}` : "Whole run";
  const paragraphs = [
    summary.notes ?? [],
    table(
      ["Source", "rows", ...CHANGES],
      shownSources.map(([name, figures]) => [name, count(figures.rows), ...changes(figures)]),
    ),
    table(
      [summary.publication === "held" ? "Held, not published" : "Gold", "rows", ...CHANGES, "rejected"],
      gold.map(([name, figures]) => [
        name,
        count(figures.rows),
        ...changes(figures),
        figures.rejected ? count(rejectsOf(figures)) : "",
      ]),
    ),
    rejects.map(([name, { rejected }]) => `${name} rejected: ${tally(rejected)}`),
    ...checkParagraphs(summary.checks),
    table(
      ["PostgreSQL", ...CHANGES, "deactivated"],
      Object.entries(summary.sync ?? {}).map(([name, figures]) => [
        name,
        ...changes(figures),
        count(figures.deactivated),
      ]),
    ),
    !summary.sync && gold.length > 0 ? [syncSentence(summary)] : [],
    table(["Work", "path", "why"], comparisons(summary), () => true),
    table(
      ["Table", "files before", "after", "size before", "after"],
      Object.entries(summary.maintenance ?? {}).map(([name, figures]) => [
        name,
        ...[figures.filesBefore, figures.filesAfter].map(count),
        ...[figures.bytesBefore, figures.bytesAfter].map(size),
      ]),
    ),
    table(
      ["Job", "time"],
      [...summary.jobs.map(({ job, seconds }) => [job, duration(seconds)]), [wholeRun, duration(summary.seconds)]],
    ),
    warningLines(process.stdout, summary.warnings),
  ];
  return joinParagraphs(paragraphs);
}
