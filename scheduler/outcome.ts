import { publicRejects, WITHHELD } from "../common/pipeline/public-form";
import type { Changes, CheckReport, FailureKind, RunSummary, TableReport } from "../common/pipeline/report";
import { shorten } from "../common/wording";

/** What a run set out to do. */
export interface Work {
  /** Each is a job's name, followed by the inputs that choose what it works on. */
  readonly tasks: readonly string[];
  /** The fiscal year, which is the shipped project's period. */
  readonly year: number;
  /** Its `as_of` lay outside the fiscal year in which it started. */
  readonly isOtherYear?: true;
  /** Its `as_of`, unless that is the day on which it started. */
  readonly otherDay?: string;
  /** Only the project's SQL knows its periods, so any other day may lie in another one. */
  readonly hasOwnPeriods?: true;
  readonly isFullLoad?: true;
}

/** What the scheduler keeps of a run's summary. */
export interface Outcome {
  /** The headline of a success, the cause of a failure, or why a slot did not start. */
  readonly message?: string;
  /** Its texts come from a summary that holds no key or value of a row. Absent in a row from before 0.2.0. */
  readonly isPublic?: true;
  readonly errorKind?: FailureKind;
  readonly failedJob?: string;
  /** After a guard: the narrowest `force` that passes it. */
  readonly force?: readonly string[];
  readonly logsUrl?: string;
  readonly rerun?: string;
  /** Summed over the gold tables. It is absent when the figures are unknown, or the rows were held back. */
  readonly changes?: Changes;
  /** The run built rows, but is not known to have published them. */
  readonly isUnpublished?: true;
  /** By reason, summed over the gold tables. */
  readonly rejects?: Readonly<Record<string, number>>;
  /** The pipeline found the number of changed rows unusual. */
  readonly isAnomaly?: boolean;
  readonly warnings?: readonly string[];
  readonly isSynced?: boolean;
  /** As in the summary. */
  readonly withoutShipped?: true;
  readonly withoutSync?: true;
  /** The pipeline's notifier has told people already. */
  readonly isNotified?: boolean;
  /** Absent in a row from before 0.2.0. */
  readonly work?: Work;
}

type Unchecked<T> = { readonly [K in keyof T]?: unknown };

const MAX_TEXT = 2000;

function objectOf<T>(value: unknown): Unchecked<T> | undefined {
  return typeof value === "object" && value !== null ? value : undefined;
}

function textOf(value: unknown): string | undefined {
  return typeof value === "string" && value !== "" ? shorten(value, MAX_TEXT) : undefined;
}

function parseSummary(text = ""): Unchecked<RunSummary> {
  try {
    return objectOf<RunSummary>(JSON.parse(text)) ?? {};
  } catch {
    return {};
  }
}

function sumChanges(reports: readonly Unchecked<Changes>[]): Changes | undefined {
  const sum = (key: keyof Changes): number => reports.reduce((total, report) => total + Number(report[key]), 0);
  const changes = { inserted: sum("inserted"), updated: sum("updated"), deleted: sum("deleted") };
  return reports.length > 0 && Object.values(changes).every(Number.isFinite) ? changes : undefined;
}

function sumRejects(reports: readonly Unchecked<TableReport>[]): Outcome["rejects"] {
  const counts = reports.flatMap(({ rejected }) => objectOf(rejected) ?? []);
  const totals = new Map<string, number>();
  for (const [reason, count] of counts.flatMap(Object.entries)) {
    if (Number.isSafeInteger(count)) totals.set(reason, (totals.get(reason) ?? 0) + count);
  }
  return counts.length > 0 ? Object.fromEntries(totals) : undefined;
}

/** A guard's message ends with the input that passes it. Jobs that ran side by side may each have one. */
function forceOf({ errorKind, error, checks }: Unchecked<RunSummary>): string[] | undefined {
  const lists = errorKind === "guard" ? [...String(error).matchAll(/\{"force": ?\[([\w", -]+)\]\}/g)] : [];
  const names = new Set(lists.flatMap(([, list = ""]) => list.match(/[\w-]+/g) ?? []));
  if (names.size === 0) return undefined;
  // Unlike a guard, a blocking check that this run was forced past would stop the next run again.
  for (const [name, check] of Object.entries(objectOf(checks) ?? {})) {
    const { level, rows } = objectOf<CheckReport>(check) ?? {};
    if (level === "block" && Number(rows) > 0) names.add(name);
  }
  return [...names].sort();
}

/** An earlier release's causes, warnings and reasons of rejects may quote rows, in its summaries and in the ledger alike. */
export function publicOutcome(outcome: Outcome): Outcome {
  const { isPublic, errorKind, failedJob, warnings, rejects } = outcome;
  if (isPublic) return outcome;
  const counted = rejects ? { ...outcome, rejects: publicRejects(rejects) } : outcome;
  if (!(errorKind || failedJob || warnings?.length)) return counted;
  return { ...counted, message: WITHHELD, warnings: warnings?.map(() => WITHHELD) };
}

/** Reads the notifier's summary from an execution's output or cause. Either may be `{}`, plain text or absent. */
export function readOutcome(execution: { output?: string; error?: string; cause?: string }): Outcome {
  const summary = parseSummary(execution.output ?? execution.cause);
  const rawFailure = [execution.error, execution.cause].filter((part) => part && part !== "{}").join(": ");
  const warnings = Array.isArray(summary.warnings) ? summary.warnings : [];
  const tables = [summary.tables, summary.models]
    .flatMap((each) => Object.values(objectOf(each) ?? {}))
    .map((table) => objectOf<TableReport>(table) ?? {});
  return publicOutcome({
    isPublic: summary.isPublic === true || undefined,
    message: textOf(summary.error) ?? textOf(summary.headline) ?? textOf(rawFailure),
    errorKind: textOf(summary.errorKind) as FailureKind | undefined,
    failedJob: textOf(summary.failedJob),
    force: forceOf(summary),
    logsUrl: textOf(summary.logsUrl)?.match(/^https:\/\/\S+$/)?.[0],
    rerun: textOf(summary.rerun),
    changes: summary.publication === "held" ? undefined : sumChanges(tables),
    isUnpublished: summary.publication === "held" || summary.publication === "unknown" || undefined,
    rejects: sumRejects(tables),
    isAnomaly: tables.some(({ anomaly }) => anomaly === true) || undefined,
    warnings: warnings.slice(0, 10).flatMap((warning) => textOf(warning) ?? []),
    isSynced: Object.keys(objectOf(summary.sync) ?? {}).length > 0,
    withoutShipped: summary.withoutShipped === true || undefined,
    withoutSync: summary.withoutSync === true || undefined,
    isNotified: summary.notified === true,
  });
}
