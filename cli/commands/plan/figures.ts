/** What both forms of a plan say. None of it is a key or a value of a row. */
import type { Plan, PlannedTable } from "../../../common/pipeline/plan";
import type { Changes } from "../../../common/pipeline/report";
import { changedRows } from "../../../common/pipeline/wording";
import { count, tally } from "../../../common/wording";
import type { Cells } from "../../terminal/table";

export interface Figures {
  readonly header: Cells;
  readonly rows: readonly Cells[];
  /** How many of the first columns hold text, and not numbers. */
  readonly texts: number;
}

const CHANGES = ["inserted", "updated", "deleted"] as const;
const changes = (figures: Changes): string[] => CHANGES.map((kind) => count(figures[kind]));

function incremental({ isIncremental, inputs }: PlannedTable): string {
  if (isIncremental) return "yes";
  return inputs.some(({ by }) => by.length > 0) ? "partly" : "no";
}

/** Only those that change. */
export const sourceFigures = ({ sources }: Plan): Figures => ({
  header: ["Source", "rows", ...CHANGES],
  rows: Object.entries(sources)
    .filter(([, each]) => changedRows(each) > 0)
    .map(([name, each]) => [name, count(each.rows), ...changes(each)]),
  texts: 1,
});

export const tableFigures = ({ tables }: Plan): Figures => ({
  header: ["Table", "definition", "incremental", "rows", ...CHANGES],
  rows: tables.map((each) => [each.name, each.status, incremental(each), count(each.rows), ...changes(each)]),
  texts: 3,
});

export const syncFigures = ({ sync }: Plan): Figures => ({
  header: ["PostgreSQL", ...CHANGES, "deactivated"],
  rows: Object.entries(sync ?? {}).map(([name, each]) => [name, ...changes(each), count(each.deactivated)]),
  texts: 1,
});

export function columnLines({ kind, columns, addedColumns, retypedColumns, droppedColumns }: PlannedTable): string[] {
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
  return Object.entries(facts).flatMap(([label, text]) => (text ? [`${label}: ${text}`] : []));
}

export function verdict({ stops, unseen, label, year }: Plan): string {
  const run = `The next run${year === null ? "" : `, of ${label} ${year},`}`;
  if (stops.length > 0) return `${run} would stop.`;
  return `${run} would succeed${unseen.length > 0 ? ", as far as the plan can see" : ""}.`;
}

/** One run can pass all guards and checks at once, though each message names only those met so far. */
export function forceAdvice({ stops }: Plan): string[] {
  const names = [...new Set(stops.flatMap(({ force = [] }) => force))].sort();
  if (names.length < 2 || stops.length < 2) return [];
  return [`If all of this is intended, run with ${JSON.stringify({ force: names })}.`];
}
