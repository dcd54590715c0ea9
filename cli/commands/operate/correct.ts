import { UsageError } from "../../../common/errors";
import { parsePgLogin } from "../../../common/pg-login";
import type { Correction } from "../../../common/pipeline/answers";
import type { Row } from "../../../common/pipeline/report";
import { parseInput } from "../../../common/pipeline/input";
import { changedRows } from "../../../common/pipeline/wording";
import { plural, sum } from "../../../common/wording";
import { checksOf } from "../../../config/models";
import type { Backend, JobInput, OperateFlags } from "../../backends/backend";
import { chooseConfig } from "../../backends/config";
import { openBackend } from "../../backends/open";
import { answerOf, failureOf, operateInput } from "../../backends/operate";
import { print, printJson } from "../../terminal/output";
import { warningLines } from "../../terminal/summary";
import { rowsTable } from "../../terminal/table";
import { suggest } from "../suggest";
import { describeChanges, type Facets } from "./changes";
import { runJob, withHint, writesTable } from "./rollback";

interface CorrectFlags extends OperateFlags {
  readonly where: string;
  readonly reason?: string;
  readonly table?: string;
  readonly dryRun?: true;
  readonly sync?: true;
  readonly force?: string;
}

const SAME =
  "The selected rows equal the sources as Main last loaded them. If the source was mended since, run Main first.";

/** A correction is small, so people want to see which rows come and go. */
function comingAndGoing(samples: readonly Row[]): string[] {
  const shown = (sample: Row): Row =>
    Object.fromEntries(Object.entries(sample).filter(([name]) => !["column", "old", "new"].includes(name)));
  return rowsTable(samples.filter(({ change }) => change !== "updated").map(shown));
}

function describe({ label, year, gold, postgres }: Correction, verb: string, facets: Facets): string[][] {
  const rows = sum(Object.values(gold).map(changedRows));
  const tables = Object.entries(gold).flatMap(([name, found]) => [
    ...describeChanges({ [name]: found }, facets),
    comingAndGoing(found.samples),
  ]);
  const head = `The correction of ${label} ${year} ${verb} ${plural(rows, "row")} of gold.`;
  return [[head, ...(rows > 0 ? [] : [SAME])], ...tables, writesTable(postgres)];
}

function warn(warnings: readonly string[] = []): void {
  for (const line of warningLines(process.stderr, warnings)) console.error(line);
}

async function preview(backend: Backend, input: JobInput, { json }: CorrectFlags, facets: Facets): Promise<void> {
  const answer = (await answerOf(backend, input)).answer as Correction;
  warn(answer.warnings);
  if (json) return printJson({ status: "SUCCEEDED", dryRun: true, ...answer });
  const stop = answer.stop ? [`It would be stopped. ${answer.stop} Here that is --force, with the guard's name.`] : [];
  print(...describe(answer, "would change", facets), stop.length > 0 ? stop : ["Nothing was changed."]);
}

export async function correct(flags: CorrectFlags, facets: Facets = {}): Promise<void> {
  const { where, table, reason, sync, dryRun, force } = flags;
  if (!dryRun && !reason) throw new UsageError("A correction needs --reason TEXT, which its history keeps.");
  if (sync && (flags.env ?? flags.pg) === undefined) throw new UsageError("--sync needs --pg URL.");
  const inputOf = (user?: string): JobInput => ({
    ...operateInput("correct", { where, table, reason, user, sync, dryRun }, flags.asOf),
    ...(force && { force }),
  });
  parseInput("Job", inputOf(), force ? checksOf(chooseConfig(flags).config) : []);
  const backend = await openBackend(flags);
  if (dryRun) return preview(backend, inputOf(), flags, facets);

  const summary = await runJob(backend, inputOf(await backend.user()));
  if (summary.status === "FAILED") throw failureOf(withHint(summary));
  const { runId, warnings } = summary;
  warn(warnings);
  const [report] = await backend.reports(runId);
  if (!report?.answer) throw new Error(`The correction succeeded, but run ${runId} left no report.`);
  const answer = report.answer as Correction;
  if (flags.json) return printJson({ status: "SUCCEEDED", runId, ...answer, warnings });
  const syncing = sync ? ["--sync", ...(flags.pg ? ["--pg", parsePgLogin(flags.pg).printable] : [])] : [];
  const undo = answer.before && suggest(backend, "rollback", answer.before, ...syncing);
  print(
    ...describe(answer, "changed", facets),
    undo
      ? [
          ...(sync ? [] : ["Nothing was sent to PostgreSQL. The next sync, if there is one, sends these rows."]),
          `This was run ${runId}. To undo it: ${undo}`,
        ]
      : [],
  );
}
