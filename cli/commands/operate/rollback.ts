import { UsageError } from "../../../common/errors";
import type { Actions, RestorableRun, Writes } from "../../../common/pipeline/answers";
import { parseInput } from "../../../common/pipeline/input";
import type { Changes, RunSummary } from "../../../common/pipeline/report";
import { count, sum } from "../../../common/wording";
import { checksOf } from "../../../config/models";
import type { Backend, JobInput, OperateFlags } from "../../backends/backend";
import { chooseConfig } from "../../backends/config";
import { openBackend } from "../../backends/open";
import { ask, failureOf, operateInput } from "../../backends/operate";
import { withProgress } from "../../terminal/follow";
import { print, printJson } from "../../terminal/output";
import { formatSummary, warningLines } from "../../terminal/summary";
import { table } from "../../terminal/table";
import { suggest } from "../suggest";
import { describeChanges, type Facets } from "./changes";

interface RollbackFlags extends OperateFlags {
  readonly sync?: true;
  readonly exact?: true;
  readonly dryRun?: true;
  readonly force?: string;
}

const WRITES = ["inserted", "updated", "deleted", "deactivated"] as const;

export function writesTable(tables: Readonly<Record<string, Writes>> | null): string[] {
  const rows = Object.entries(tables ?? {}).map(([name, each]) => [name, ...WRITES.map((kind) => count(each[kind]))]);
  return table(["PostgreSQL", ...WRITES], rows);
}

function runsTable(runs: readonly RestorableRun[]): string[] {
  // A model may be newer than a run, and a project need not have periods.
  const names = [...new Set(runs.flatMap((run) => Object.keys(run.tables)))];
  const hasPeriods = runs.some((run) => run.year !== null);
  const figures = ({ tables }: RestorableRun): string[] =>
    names.flatMap((name) => {
      const totals = tables[name];
      return totals ? [count(totals.rows), count(sum(Object.values(totals.rejected ?? {})))] : ["", ""];
    });
  return table(
    ["Run", ...(hasPeriods ? ["year"] : []), ...names.flatMap((name) => [name, "rejected"])],
    runs.map((run) => [
      `${run.runId}${run.isCorrection ? " (a correction)" : ""}`,
      ...(hasPeriods ? [String(run.year ?? "")] : []),
      ...figures(run),
    ]),
  );
}

async function listRestorable(backend: Backend, json?: true): Promise<void> {
  const { answer } = await ask(backend, "restorable", {});
  if (json) return printJson(answer);
  if (answer.runs.length === 0) return console.log("No run can be restored: none has left snapshots that still exist.");
  print(runsTable(answer.runs), [`To put gold back to one of them: ${suggest(backend, "rollback", "RUN")}`]);
}

export async function runJob(backend: Backend, input: JobInput): Promise<RunSummary> {
  return withProgress(await backend.prepareRun({ machine: "Job", input }));
}

async function preview(backend: Backend, run: string, flags: RollbackFlags, facets: Facets): Promise<void> {
  const { exact, sync } = flags;
  const request = { run, postgres: (flags.env ?? flags.pg) !== undefined, exact };
  const { answer } = await ask(backend, "rollback-preview", request, flags.asOf);
  if (flags.json) return printJson({ status: "SUCCEEDED", dryRun: true, ...answer });
  const inPostgres = `${sync ? "It would" : "With --sync it would also"} write to PostgreSQL:`;
  print(
    [`A rollback to run ${answer.restored.runId} would change gold as follows.`],
    ...describeChanges(answer.gold, facets),
    [answer.postgres ? inPostgres : "To see what a sync would then change in PostgreSQL, add --pg URL."],
    writesTable(answer.postgres),
    ["Nothing was changed."],
  );
}

async function syncAfterRollback(backend: Backend, input: JobInput, run: string): Promise<RunSummary> {
  const summary = await runJob(backend, input);
  if (summary.status === "SUCCEEDED") return summary;
  throw new Error(`Gold is back at run ${run}, but the sync failed: ${withHint(summary).error}`);
}

export function withHint(failed: RunSummary): RunSummary {
  if (failed.errorKind !== "guard") return failed;
  return { ...failed, error: `${failed.error} Here that is --force, with the guard's name.` };
}

/** An exact rollback writes to PostgreSQL before the sync does, and people ask what the two wrote together. */
function withEarlierWrites(synced: RunSummary, earlier: Readonly<Record<string, Changes>> = {}): RunSummary {
  const tables = Object.entries(synced.sync ?? {}).map(([name, report]) => {
    const totals = Object.entries(earlier[name] ?? {}).map(([kind, rows]) => [
      kind,
      report[kind as keyof Changes] + rows,
    ]);
    return [name, { ...report, ...Object.fromEntries(totals) }];
  });
  return { ...synced, sync: Object.fromEntries(tables) };
}

function checkFlags(run: string | undefined, { sync, exact, dryRun, force, asOf, env, pg }: RollbackFlags): void {
  if (!sync && (force ?? asOf) !== undefined) throw new UsageError("--force and --as-of are for --sync. Add it.");
  if (!sync && exact) throw new UsageError("--exact is for --sync. Add it.");
  if ((sync ?? dryRun) && run === undefined)
    throw new UsageError(`${sync ? "--sync" : "--dry-run"} needs a run. Without both, rollback lists the runs.`);
  if (sync && (env ?? pg) === undefined) throw new UsageError("--sync needs --pg URL.");
}

export async function rollback(run: string | undefined, flags: RollbackFlags, facets: Facets = {}): Promise<void> {
  const { sync, exact, force, asOf, json } = flags;
  checkFlags(run, flags);
  const forSync = { ...(force && { force }), ...(asOf && { as_of: asOf }) };
  const syncInput = { job: "Sync-Iceberg-To-RDS", ...forSync } as const;
  parseInput("Job", syncInput, force ? checksOf(chooseConfig(flags).config) : []);
  const backend = await openBackend(flags);
  if (run === undefined) return listRestorable(backend, json);
  if (flags.dryRun) return preview(backend, run, flags, facets);

  const summary = await runJob(backend, { ...operateInput("rollback", { run, exact }), ...(exact && forSync) });
  if (summary.status === "FAILED") throw failureOf(withHint(summary));
  for (const line of warningLines(process.stderr, summary.warnings)) console.error(line);
  const [report] = await backend.reports(summary.runId);
  if (!report?.answer)
    throw new Error(`The rollback succeeded, but run ${summary.runId} left no report. Nothing was synced.`);
  const { postgres, ...restored } = report.answer as Actions["rollback"]["answer"];

  const synced = sync && withEarlierWrites(await syncAfterRollback(backend, syncInput, restored.runId), postgres);
  const warnings = [...summary.warnings, ...(synced?.warnings ?? [])];
  if (json)
    return printJson({ status: "SUCCEEDED", runId: summary.runId, restored, sync: synced?.sync ?? null, warnings });
  print(runsTable([restored]), [synced ? formatSummary(synced) : "PostgreSQL was not synced: --sync does that."]);
}
