import type { OutsideWrite, RunChanges, TableChanges } from "../../../common/pipeline/answers";
import type { Row } from "../../../common/pipeline/report";
import { changedRows } from "../../../common/pipeline/wording";
import { plural, tally } from "../../../common/wording";
import { paint } from "../../terminal/colour";
import { print, printJson } from "../../terminal/output";
import { rowsTable } from "../../terminal/table";
import { askWithCsv, type CsvFlags } from "./csv";
import { listValues } from "./last-change";
import { from } from "./moment";

export interface ChangesFlags extends CsvFlags {
  readonly since?: string;
  readonly table?: string;
}

/** What a project may add to the question and to its answer. */
export interface Facets {
  readonly filter?: object;
  /** The filter in words. */
  readonly within?: string;
  /** The columns that name a sample's row. */
  name?(sample: Row): Row | undefined;
  breakdown?(changes: TableChanges): string[];
  /** The flags with which `why` is best asked about these tables. */
  whyFlags?(tables: readonly TableChanges[]): string | undefined;
}

function byKey(sample: Row): Row {
  const key = Object.entries(sample).filter(([name]) => !["change", "column", "old", "new"].includes(name));
  return key.length > 0 ? { "in the row with": listValues(Object.fromEntries(key)) } : {};
}

function describeTable(name: string, found: TableChanges, facets: Facets): string[][] {
  const { columns, samples, inserted, updated, deleted } = found;
  const examples = Object.entries(columns).map(([column, rows]) => {
    const first = samples.find((each) => each.column === column) ?? {};
    const { old = null, new: now = null } = first;
    return { Column: column, rows, "such as from": old, to: now, ...(facets.name?.(first) ?? byKey(first)) };
  });
  return [
    [paint(process.stdout, "bold", `${name}: ${tally({ inserted, updated, deleted }) || "no row differs"}`)],
    rowsTable(examples),
    facets.breakdown?.(found) ?? [],
  ];
}

export const describeChanges = (tables: RunChanges["tables"], facets: Facets = {}): string[][] =>
  Object.entries(tables).flatMap(([name, found]) => describeTable(name, found, facets));

function describeOutsideWrite({ table: name, foundBy, rows }: OutsideWrite): string {
  const when = foundBy ? `Before run ${foundBy}` : "Since the last run";
  const what = rows ? `: ${tally({ ...rows }) || "no row differs"}` : "";
  return `${when}, something other than athenafarm wrote ${name}${what}.`;
}

export async function changes(run: string | undefined, flags: ChangesFlags, facets: Facets = {}): Promise<void> {
  const { since, csv } = flags;
  const answer = await askWithCsv(flags, "changes", { run, since, table: flags.table, ...facets.filter });
  if (csv === true) return;
  if (flags.json) return printJson(answer);
  const rows = Object.values(answer.tables).reduce((total, each) => total + changedRows(each), 0);
  const start = answer.sinceTime ? `from ${from(answer.sinceTime)}` : answer.since && `after ${answer.since}`;
  const runs = start
    ? `The runs ${start}, up to ${answer.runId},`
    : `Run ${answer.runId}, on ${answer.startedAt.slice(0, 10)},`;
  const more = csv ? `Each changed value is in ${csv}.` : "--csv FILE writes each changed value.";
  const why = facets.whyFlags?.(Object.values(answer.tables)) ?? "--table NAME --where SQL";
  print(
    [`${runs} changed ${plural(rows, "row")} of gold${facets.within ?? ""}.`],
    (answer.outsideWrites ?? []).map(describeOutsideWrite),
    ...describeChanges(answer.tables, facets),
    rows > 0 ? [`${more} To see what caused a change, ask "why ${why}".`] : [],
  );
}
