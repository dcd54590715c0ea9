import { UsageError } from "../../../common/errors";
import type { PlannedInput, PlannedTable, PlanRequest } from "../../../common/pipeline/plan";
import { capitalized, count, tally } from "../../../common/wording";
import { requireDeclaredFiles, unusedFileNotes } from "../../../config/models";
import { type ProjectFiles, projectFolderOf, readProjectFiles } from "../../../config/project";
import type { Config } from "../../../config/schema";
import type { OperateFlags } from "../../backends/backend";
import { chooseConfig } from "../../backends/config";
import { openBackend } from "../../backends/open";
import { ask } from "../../backends/operate";
import { paint } from "../../terminal/colour";
import { print, printJson } from "../../terminal/output";
import { checkParagraphs, warningLines } from "../../terminal/summary";
import { table } from "../../terminal/table";

/** Glue takes 260 KB of arguments. Base64 adds a third, and the job has other arguments too. */
const MAX_PROJECT_KB = 180;

function projectToSend(
  { contract = {}, farm = true, period = {}, models = {}, checks = {} }: Config,
  files: ProjectFiles,
): PlanRequest["project"] {
  const project = { files, contract, farm, period, models, checks };
  if (Buffer.byteLength(JSON.stringify(project)) <= MAX_PROJECT_KB * 1024) return project;
  throw new UsageError(`The project's SQL is over ${MAX_PROJECT_KB} KB, too much for Glue. Plan with --warehouse DIR.`);
}

function incremental({ isIncremental, inputs }: PlannedTable): string {
  if (isIncremental) return "yes";
  return inputs.some(({ by }) => by.length > 0) ? "partly" : "no";
}

function effectOf({ by, through = [], isRanked, why }: PlannedInput): string {
  if (why) return `all rows: ${why}`;
  const way = through.length > 0 ? `, found through ${through.join(", ")}` : "";
  return `only its groups, by ${by.join(", ")}${way}${isRanked ? ", and ranks them with the best rows so far" : ""}`;
}

/** What a change in each input recomputes. Inputs for which that is the same share a line. */
function workLines({ inputs }: PlannedTable): string[] {
  const effects = inputs.map(effectOf);
  return [...new Set(effects)].map((effect) => {
    const tables = inputs.filter((_, index) => effects[index] === effect).map((input) => input.table);
    return `A change in ${tables.join(", ")} recomputes ${effect}.`;
  });
}

function details(planned: PlannedTable): string[] {
  const { name, kind, status, files, columns, addedColumns, retypedColumns, droppedColumns } = planned;
  if (kind === "gold" && files.length === 0 && status === "unchanged") return [];
  const typed = (types: object): string =>
    Object.entries(types)
      .map(([column, type]) => `${column} ${type}`)
      .join(", ");
  const facts = {
    "New columns": typed(addedColumns),
    "Columns of another type": typed(retypedColumns),
    [kind === "gold" ? "Columns that are no longer filled" : "Dropped columns"]: droppedColumns.join(", "),
    "Updated values": tally(columns),
  };
  const lines = Object.entries(facts).flatMap(([label, text]) => (text ? [`${label}: ${text}`] : []));
  // The rejects are made by the same SQL as their table, which comes just before them.
  if (kind === "model" || !name.endsWith("_rejects")) lines.push(...workLines(planned));
  const heading = paint(process.stdout, "bold", files.length > 0 ? `${name} (${files.join(", ")})` : name);
  return lines.length > 0 ? [heading, ...lines.map((line) => `  ${line}`)] : [];
}

export async function plan(flags: OperateFlags): Promise<void> {
  const backend = await openBackend(flags);
  const { config, file } = chooseConfig(flags);
  const files = readProjectFiles(projectFolderOf(file));
  requireDeclaredFiles(config, files, projectFolderOf(file));
  const request = {
    hasPostgres: (flags.env ?? flags.pg) !== undefined,
    project: flags.env === undefined ? undefined : projectToSend(config, files),
  };
  const { answer } = await ask(backend, "plan", request, flags.asOf);
  const notes = [...unusedFileNotes(config, files, "models"), ...unusedFileNotes(config, files, "checks")];
  if (flags.json) return printJson({ ...answer, notes });
  const line = (each: PlannedTable): string[] => [
    each.name,
    each.status,
    incremental(each),
    ...[each.rows, each.inserted, each.updated, each.deleted].map(count),
  ];
  const header = ["Table", "definition", "incremental", "rows", "inserted", "updated", "deleted"];
  print(
    table(header, answer.tables.map(line), (column) => column < 3),
    ...answer.tables.map(details),
    ...checkParagraphs(answer.checks),
    notes,
    warningLines(process.stdout, answer.warnings),
    [`${answer.year === null ? "" : `${capitalized(answer.label)} ${answer.year}. `}Nothing was written.`],
  );
}
