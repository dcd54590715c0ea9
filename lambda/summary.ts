import { type NotifyEvent, runIdOf } from "../common/pipeline/execution";
import { parseInput } from "../common/pipeline/input";
import {
  ALL_JOBS,
  type Job,
  type JobName,
  JOBS,
  MAIN_STAGES,
  MAIN_STEPS,
  MODELS_JOB,
  PIPELINE,
  stagesOf,
  type Store,
} from "../common/pipeline/jobs";
import type { Progress } from "../common/pipeline/progress";
import { isPrivateInput, publicReport } from "../common/pipeline/public-form";
import type { JobReport, RunSummary } from "../common/pipeline/report";
import { headlineOf } from "../common/pipeline/wording";
import { plural, shorten } from "../common/wording";
import { type Cause, causesOf } from "./causes";
import { crawlWarnings } from "./crawl";

/** What a failure's message offers its reader: the logs, and the command that repeats the run. */
export interface FailureLinks {
  logsUrl(cause: Cause): string | undefined;
  rerun(input: unknown): string;
}

/** An execution's failure cause holds 32,768 characters. */
const MAX_BYTES = 30_000;
const SYNC = MAIN_STAGES.sync;
const MAINTENANCE: JobName = "Iceberg-Maintenance";
/** The actions of Operate that change gold go by names of their own. */
const NAMED_ACTIONS = new Map([
  ["rollback", "Rollback"],
  ["correct", "Correction"],
]);

/** Each job's last attempt, in the order of the pipeline. */
function lastAttempts(reports: readonly JobReport[]): JobReport[] {
  const newestFirst = reports.toSorted((a, b) => Date.parse(b.startedAt) - Date.parse(a.startedAt));
  const names = new Set([...MAIN_STEPS, ...ALL_JOBS.map(({ name }) => name)]);
  return [...names].flatMap((name) => newestFirst.find((report) => report.job === name) ?? []);
}

/** An execution that started before an upgrade does not name its jobs. It is sure to have all but these two. */
const isDeployed = ({ project }: NotifyEvent, job: JobName): boolean =>
  project?.jobs.includes(job) ?? (job !== MAIN_STAGES.models && job !== MAIN_STAGES.publish);

/** The jobs that a successful execution has run. */
function expectedJobs(event: NotifyEvent): JobName[] {
  const input = parseInput(event.machine, event.input, "any");
  if (input.job) return [input.job];
  if (event.machine === "Maintenance") return [MAINTENANCE];
  return stagesOf((job) => isDeployed(event, job), !input.skip_rds_sync).flat();
}

function publicationOf(reports: readonly JobReport[], causes: readonly Cause[]): RunSummary["publication"] {
  if (reports.some(({ published }) => published)) return "published";
  if (!reports.some(({ held }) => held)) return undefined;
  // Main succeeds only if its last step does, even if that step's report cannot be read.
  if (causes.length === 0) return "published";
  const isUnreported = (step: string): boolean => !reports.some(({ job }) => job === step);
  // A failure of Pipeline itself does not tell how far the job came.
  const mayHavePublished = ({ step }: Cause): boolean =>
    [SYNC, MAIN_STAGES.publish, PIPELINE].includes(step) && isUnreported(step);
  return causes.some(mayHavePublished) ? "unknown" : "held";
}

function projectFacts(event: NotifyEvent, reports: readonly JobReport[]): Partial<RunSummary> {
  const tables = reports.flatMap((report) => Object.values(report.tables ?? {}));
  const found = tables.flatMap(({ rejected = {} }) => Object.keys(rejected));
  return {
    withoutShipped: !MAIN_STAGES.transform.some((job) => isDeployed(event, job)) || undefined,
    withoutSync: !isDeployed(event, SYNC) || undefined,
    reasons: event.project && Object.fromEntries(event.project.reasons.filter(([reason]) => found.includes(reason))),
  };
}

function tablesOf(reports: readonly JobReport[], ...layers: Store[]): RunSummary["tables"] {
  const writers = JOBS.filter((job: Job) => layers.some((layer) => job.writes.includes(layer)));
  const theirs = reports.filter((report) => writers.some((job) => job.name === report.job));
  return Object.fromEntries(theirs.flatMap((report) => Object.entries(report.tables ?? {})));
}

/** After a guard the data may be corrected, and a pasted command must not let the new data pass unchecked. */
function withoutForce(input: unknown): unknown {
  return Object.fromEntries(Object.entries(Object(input)).filter(([key]) => key !== "force"));
}

function failureOf(causes: readonly Cause[], input: unknown, links: FailureLinks): Partial<RunSummary> {
  // A failure that a retry cannot fix comes first, since it decides whether the scheduler retries.
  const main = causes.find(({ kind }) => kind !== "transient" && kind !== "internal") ?? causes[0];
  if (!main) return {};
  return {
    // Two jobs that fail for one reason say it once.
    error: [...new Set([main, ...causes].map((cause) => cause.message))].join("\n"),
    errorKind: main.kind,
    failedJob: main.step,
    logsUrl: links.logsUrl(main),
    rerun: isPrivateInput(input) ? undefined : links.rerun(main.kind === "guard" ? withoutForce(input) : input),
  };
}

/** Combines the jobs' reports into the run's summary, which is public. */
export function summarize(
  event: NotifyEvent,
  attempts: readonly JobReport[],
  links: FailureLinks,
  now: Date,
  timeline: readonly Progress[] = [],
): RunSummary {
  const reports = lastAttempts(attempts).map(publicReport);
  const reportOf = (job: JobName): JobReport | undefined => reports.find((report) => report.job === job);
  const expected = event.outcome ? [] : expectedJobs(event);
  const unreported = expected.filter((job) => !reportOf(job));
  const causes = causesOf(event, reports, timeline);
  const facts: Omit<RunSummary, "headline"> = {
    version: 1,
    isPublic: true,
    release: reports.findLast((report) => report.release)?.release,
    status: event.outcome ? "FAILED" : "SUCCEEDED",
    runId: runIdOf(event),
    seconds: Math.max(0, Math.round((now.getTime() - Date.parse(event.startedAt)) / 100) / 10),
    engine: (["spark", "duckdb"] as const).find((engine) => reports.some((report) => report.engine === engine)),
    ...projectFacts(event, reports),
    publication: publicationOf(reports, causes),
    tables: tablesOf(reports, "gold"),
    models: reportOf(MODELS_JOB.name)?.tables,
    checks: reports.find((report) => report.checks)?.checks,
    sync: reportOf(SYNC)?.sync ?? (expected.includes(SYNC) ? {} : null),
    maintenance: reportOf(MAINTENANCE)?.maintenance,
    sources: tablesOf(reports, "raw", "ref"),
    notes: reports.find((report) => report.notes)?.notes,
    jobs: reports.map(({ job, status, seconds }) => ({ job, status, seconds })),
    // The first warning makes the headline, so later jobs, which are closer to the output, come first.
    warnings: [
      ...new Set(reports.toReversed().flatMap((report) => report.warnings)),
      ...unreported.map((job) => `${job} left no report, so its figures are unknown.`),
      ...crawlWarnings(event),
    ],
    notified: false,
    ...failureOf(causes, event.input, links),
  };
  const singleJob = ALL_JOBS.find((job) => event.machine === "Job" && job.name === Object(event.input).job);
  const what = singleJob && (NAMED_ACTIONS.get(Object(event.input).action) ?? singleJob.name);
  return { headline: headlineOf(event.machine, what ?? event.machine, facts), ...facts };
}

/** Drops detail, the least useful first, until the summary fits an execution's output or cause. */
export function withinLimits(summary: RunSummary): RunSummary {
  const omitted = summary.warnings.length - 10;
  const cut = (length: number): Partial<RunSummary> => ({
    warnings: [
      ...summary.warnings.slice(0, 10).map((warning) => shorten(warning, length / 10)),
      ...(omitted > 0 ? [`The jobs' reports hold ${plural(omitted, "more warning")}.`] : []),
    ],
    notes: summary.notes?.slice(0, 10).map((note) => shorten(note, length / 10)),
    error: summary.error && shorten(summary.error, length),
    rerun: summary.rerun && shorten(summary.rerun, length),
  });
  const least = {
    ...summary,
    ...cut(1000),
    sources: undefined,
    maintenance: undefined,
    models: undefined,
    reasons: undefined,
    checks: undefined,
  };
  const forms = [summary, { ...summary, ...cut(5000) }, { ...summary, ...cut(5000), sources: undefined }];
  return forms.find((form) => Buffer.byteLength(JSON.stringify(form)) <= MAX_BYTES) ?? least;
}
