import { duration } from "../../../common/durations";
import { UsageError } from "../../../common/errors";
import { ALL_JOBS } from "../../../common/pipeline/jobs";
import type { Step } from "../../../common/pipeline/progress";
import { goldSentence, rerunAdvice } from "../../../common/pipeline/wording";
import { shorten } from "../../../common/wording";
import type { PastRun } from "../../../local/runner/runs";
import type { Backend, OperateFlags } from "../../backends/backend";
import { inFull } from "../../backends/in-full";
import { openBackend } from "../../backends/open";
import { paint } from "../../terminal/colour";
import { print, printable, printJson } from "../../terminal/output";
import { formatSummary } from "../../terminal/summary";
import { table } from "../../terminal/table";
import { suggest } from "../suggest";

/** `logs` looks for a failure among this many runs. If there is none, it shows the latest run. */
const RECENT_RUNS = 20;

const NO_SUMMARY: Readonly<Record<PastRun["status"], string>> = {
  RUNNING: "It is still running.",
  SUCCEEDED: "It left no summary, so its figures are unknown.",
  FAILED: "It failed, and left no summary.",
  ABORTED: "It was stopped before its end. The next run repairs what it left.",
  TIMED_OUT: "It ran past its time limit. The next run repairs what it left.",
};

/** An earlier release called a rollback by the name of its job. */
function headlineOf({ input, summary, status }: PastRun): string {
  const headline = printable(summary?.headline ?? NO_SUMMARY[status]);
  return Object(input).action === "rollback" ? headline.replace(/^Operate/, "Rollback") : headline;
}

function describeRollback(request: string): string {
  try {
    const { run, exact } = JSON.parse(request);
    return `${exact ? "exact " : ""}rollback to ${run}`;
  } catch {
    return "rollback";
  }
}

/** A run of the Job machine goes by its job's name, and one of Operate by its action. */
function whatRan({ machine, input }: PastRun): string {
  const { job, action, request } = Object(input);
  if (machine !== "Job") return machine;
  return printable(action === "rollback" ? describeRollback(request) : String(action ?? job ?? machine));
}

async function detailed(backend: Backend, run: PastRun): Promise<PastRun> {
  return run.summary ? { ...run, summary: await inFull(backend, run.machine, run.summary) } : run;
}

async function latest(backend: Backend, limit: number): Promise<PastRun[]> {
  const runs: PastRun[] = [];
  for await (const run of backend.runs()) if (runs.push(run) === limit) break;
  return Promise.all(runs.map((run) => detailed(backend, run)));
}

/** Finds a run by its id, or by the execution's name, which is the id without its leading time. */
async function findRun(backend: Backend, id: string): Promise<PastRun> {
  for await (const run of backend.runs())
    if ([run.runId, run.runId.replace(/^\w+-/, "")].includes(id)) return detailed(backend, run);
  throw new UsageError(`There is no run "${id}". To list them: ${suggest(backend, "runs")}`);
}

/** For a run with no summary. Only a run that is still going has steps that are. */
function stepsTable(steps: readonly Step[], { status }: PastRun): string[] {
  const line = ({ name, state, startedAt, endedAt }: Step): string[] => {
    if (!endedAt && status !== "RUNNING") return [name, "stopped", ""];
    return [name, state, duration(((endedAt ? Date.parse(endedAt) : Date.now()) - Date.parse(startedAt)) / 1000)];
  };
  return table(["Step", "state", "time"], steps.map(line), (column) => column < 2);
}

async function showRun(backend: Backend, id: string, json?: true): Promise<void> {
  const { summary, ...run } = await findRun(backend, id);
  const reports = await backend.reports(run.runId);
  const steps = await backend.steps(run);
  // A run that was stopped has reports, but no summary.
  const release = summary?.release ?? reports.find((report) => report.release)?.release;
  if (json) return printJson({ ...summary, ...run, release, what: whatRan(run), steps, reports });
  const paths = reports.flatMap(({ job, tables = {} }) =>
    Object.entries(tables).map(([name, { path, why }]) => [job, name, path, why]),
  );
  const soFar =
    steps.length > 0 ? stepsTable(steps, run) : reports.map(({ job, status }) => `${job}: ${status.toLowerCase()}`);
  const failure = summary?.error
    ? [summary.error, ...[goldSentence(summary) ?? []].flat(), `Log: ${suggest(backend, "logs", run.runId)}`]
    : [];
  print(
    [
      `Run ${run.runId} of ${run.machine}${run.machine === "Job" ? ` (${whatRan(run)})` : ""}, with input ${JSON.stringify(run.input)}`,
      ...(release ? [`Release: ${release}`] : []),
      ...(run.config ? [`Config: ${run.config}`] : []),
      headlineOf({ ...run, summary }),
    ],
    [...failure, ...(summary?.rerun ? [rerunAdvice(summary)] : [])],
    summary ? [formatSummary(summary)] : soFar,
    table(["Job", "table", "path", "why"], paths, () => true),
  );
}

export async function runs(id: string | undefined, flags: OperateFlags & { readonly limit: number }): Promise<void> {
  const backend = await openBackend(flags);
  if (id !== undefined) return showRun(backend, id, flags.json);
  const found = await latest(backend, flags.limit);
  if (flags.json) {
    const listEntry = ({ summary, ...run }: PastRun): object => ({
      ...run,
      what: whatRan(run),
      seconds: summary?.seconds,
      engine: summary?.engine,
      release: summary?.release,
      headline: headlineOf({ ...run, summary }),
    });
    return printJson(found.map(listEntry));
  }
  const line = (run: PastRun): string[] => [
    run.runId,
    whatRan(run),
    run.status,
    run.summary ? duration(run.summary.seconds) : "",
    shorten(headlineOf(run), 120),
  ];
  const header = ["Run", "what", "status", "time", "outcome"];
  print(found.length > 0 ? table(header, found.map(line), (column) => column !== 3) : ["Nothing has run yet."]);
}

export async function logs(
  id: string | undefined,
  flags: OperateFlags & { readonly job?: string; readonly lines: number },
): Promise<void> {
  const backend = await openBackend(flags);
  const recent = id === undefined ? await latest(backend, RECENT_RUNS) : [await findRun(backend, id)];
  const run = recent.find(({ status }) => status !== "SUCCEEDED" && status !== "RUNNING") ?? recent[0];
  if (!run) throw new Error("Nothing has run yet, so there is no log.");
  const { runId, status, summary } = run;
  const job = flags.job ?? ALL_JOBS.find(({ name }) => name === summary?.failedJob)?.name;
  const found = await backend.logs(runId, job, flags.lines);
  if (flags.json)
    return printJson({ runId, status, job, cause: summary?.error, logsUrl: summary?.logsUrl, logs: found });
  const cause = summary?.error && `${paint(process.stdout, "red", `${summary.failedJob} failed:`)} ${summary.error}`;
  const missing = job ? `${job} has no log for this run.` : "No job is known to have failed. Choose one with --job.";
  print(
    [cause || headlineOf(run), `Run ${runId}`],
    ...found.map(({ source, lines }) => [paint(process.stdout, "bold", `The end of ${source}`), ...lines]),
    found.length > 0 ? [] : [[missing, summary?.logsUrl && `See ${summary.logsUrl}`].filter(Boolean).join(" ")],
  );
}
