/** A plan for the terminal. It quotes rows. */
import type { Plan, PlannedInput, PlannedTable } from "../../../common/pipeline/plan";
import { paint } from "../../terminal/colour";
import { joinParagraphs } from "../../terminal/output";
import { checkParagraphs, warningLines } from "../../terminal/summary";
import { rowsTable, table } from "../../terminal/table";
import { columnLines, type Figures, forceAdvice, sourceFigures, syncFigures, tableFigures, verdict } from "./figures";

const aligned = ({ header, rows, texts }: Figures): string[] => table(header, rows, (column) => column < texts);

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

function sampleLines({ samples }: PlannedTable): string[] {
  const updates = samples.filter(({ column }) => column !== null);
  const whole = samples.filter(({ column }) => column === null);
  const columns = Object.keys(whole[0] ?? {}).filter((name) => !["column", "old", "new"].includes(name));
  return [...rowsTable(updates), ...rowsTable(whole, columns)];
}

function details(planned: PlannedTable): string[] {
  const { name, kind, status, files } = planned;
  const isAsShipped = kind === "gold" && files.length === 0 && status === "unchanged";
  const lines = columnLines(planned);
  // The rejects are made by the same SQL as their table, which comes just before them.
  if (!isAsShipped && !name.endsWith("_rejects")) lines.push(...workLines(planned));
  lines.push(...sampleLines(planned));
  const heading = paint(process.stdout, "bold", files.length > 0 ? `${name} (${files.join(", ")})` : name);
  return lines.length > 0 ? [heading, ...lines.map((line) => `  ${line}`)] : [];
}

/** `csv` is the file that has all changed rows, if one was written. */
export function asText(plan: Plan, notes: readonly string[], csv?: string): string {
  const hint = plan.tables.some(({ samples }) => samples.length > 0) ? " --csv FILE writes each changed value." : "";
  const ending = csv ? `Each changed value is in ${csv}. No table was written.` : `Nothing was written.${hint}`;
  return joinParagraphs([
    aligned(sourceFigures(plan)),
    aligned(tableFigures(plan)),
    ...plan.tables.map(details),
    ...checkParagraphs(plan.checks),
    aligned(syncFigures(plan)),
    notes,
    warningLines(process.stdout, plan.warnings),
    plan.unseen,
    [
      paint(process.stdout, "bold", verdict(plan)),
      ...plan.stops.map(({ job, message }) => paint(process.stdout, "red", `${job}: ${message}`)),
      ...forceAdvice(plan),
    ],
    [ending],
  ]);
}
