/**
 * What of a run may be told to people who cannot read its tables. Only the jobs' reports and logs hold keys and values.
 * The summary is made from the reports' public forms, so nothing that is made from it can leak.
 */
import type { MachineName } from "./input";
import type { Failure, JobReport, RunSummary, TableReport } from "./report";
import { SHIPPED } from "./shipped";
import { headlineOf } from "./wording";

/** Stands for a text that has no public form. */
export const WITHHELD = "An earlier release wrote this, and it may quote data, so it is hidden here.";

function mapValues<T>(record: Readonly<Record<string, T>> | undefined, change: (value: T, key: string) => T) {
  return record && Object.fromEntries(Object.entries(record).map(([key, value]) => [key, change(value, key)]));
}

/** The request of a correction says whose rows were wrong, and why. */
export const isPrivateInput = (input: unknown): boolean => Object(input).action === "correct";

export const publicInput = (input: unknown): unknown =>
  isPrivateInput(input) ? { ...Object(input), request: "[hidden]" } : input;

function publicFailure({ kind, force, publicMessage }: Failure): Failure {
  const advice = force ? ` If this is intended, run with ${JSON.stringify({ force })}.` : "";
  return { kind, force, message: publicMessage ?? WITHHELD + advice };
}

/** A project's own model may build a reject's reason from a row's values. */
export function publicRejects(
  counts: Readonly<Record<string, number>>,
  ownReasons: readonly string[] = [],
): Record<string, number> {
  const rejected = new Map<string, number>();
  for (const [reason, rows] of Object.entries(counts)) {
    const name = Object.hasOwn(SHIPPED.contract.reasons, reason) || ownReasons.includes(reason) ? reason : "[hidden]";
    rejected.set(name, (rejected.get(name) ?? 0) + rows);
  }
  return Object.fromEntries(rejected);
}

function publicTable(table: TableReport, ownReasons?: readonly string[]): TableReport {
  return table.rejected ? { ...table, rejected: publicRejects(table.rejected, ownReasons) } : table;
}

/** It names each key that it keeps, so a new key is private until it is added here. */
export function publicReport(report: JobReport): JobReport {
  const { version, release, job, runId, attempt, status, startedAt, seconds, engine, sync, maintenance } = report;
  return {
    ...{ version, release, job, runId, attempt, status, startedAt, seconds, engine, sync, maintenance },
    held: report.held,
    published: report.published,
    error: report.error && publicFailure(report.error),
    warnings: report.warnings.map((_, index) => report.publicWarnings?.[index] ?? WITHHELD),
    notes: report.notes?.map((_, index) => report.publicNotes?.[index] ?? WITHHELD),
    tables: mapValues(report.tables, (table) => publicTable(table, report.publicReasons)),
    checks: mapValues(report.checks, ({ level, rows }) => ({ level, rows, sample: [] })),
  };
}

/** The summary with the whole messages and the checks' sample rows, for the command line and the token's holder. */
export function withDetail<Summary extends RunSummary>(
  machine: MachineName,
  summary: Summary,
  attempts: readonly JobReport[],
): Summary {
  if (!summary.isPublic) return summary;
  const inOrder = attempts.toSorted((a, b) => Date.parse(a.startedAt) - Date.parse(b.startedAt));
  const reports = [...new Map(inOrder.map((report) => [report.job, report])).values()];

  /** Several messages may share a public form, and the summary may hold only the start of one. */
  function restore(texts: readonly string[], textsOf: (report: JobReport) => readonly string[] | undefined): string[] {
    const shown = reports.flatMap((report) => textsOf(publicReport(report)) ?? []);
    const whole = reports.flatMap((report) => textsOf(report) ?? []);
    const restored = texts.flatMap((text) => {
      const found = whole.filter((_, index) => shown[index]?.includes(text.replace(/ ?\.\.\.$/, "")));
      return found.length > 0 ? found : [text];
    });
    return [...new Set(restored)];
  }

  const { error, warnings, notes, tables, models, checks } = summary;
  const withReasons = (table: TableReport, name: string): TableReport =>
    reports.map((report) => report.tables?.[name]).find((each) => each?.rejected) ?? table;
  const facts = {
    ...summary,
    isPublic: undefined,
    error: error && restore(error.split("\n"), (report) => report.error && [report.error.message]).join("\n"),
    warnings: restore(warnings, (report) => report.warnings),
    notes: notes && restore(notes, (report) => report.notes),
    tables: mapValues(tables, withReasons),
    models: mapValues(models, withReasons),
    checks: reports.find((report) => report.checks)?.checks ?? checks,
  };
  return { ...facts, headline: headlineOf(machine, summary.headline.split(" ", 1).join(""), facts) };
}
