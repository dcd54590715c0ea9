import type { OfficeFilter, OutsideWrite, RunChanges, TableChanges } from "../../../common/pipeline/answers";
import { changedRows } from "../../../common/pipeline/wording";
import { count, plural, tally } from "../../../common/wording";
import { paint } from "../../terminal/colour";
import { print, printJson } from "../../terminal/output";
import { rowsTable, table } from "../../terminal/table";
import { askWithCsv, type CsvFlags } from "./csv";
import { inOffice, officeOf } from "./office";

const OFFICES_SHOWN = 10;

function describeTable([name, { columns, offices, samples, ...kinds }]: [string, TableChanges]): string[][] {
  const first = (column: string) => samples.find((each) => each.column === column) ?? {};
  const examples = Object.entries(columns).map(([column, rows]) => {
    const { farm_key: farm, core_customer_identifier: customer, old = null, new: now = null } = first(column);
    return {
      Column: column,
      rows,
      "such as from": old,
      to: now,
      ...(farm && customer && { farm, customer: `${customer}` }),
    };
  });
  const more = offices.length - OFFICES_SHOWN;
  const byOffice = offices
    .slice(0, OFFICES_SHOWN)
    .map(({ state, county, inserted, updated, deleted }) => [
      `${state ?? "?"}-${county ?? "?"}`,
      ...[inserted, updated, deleted].map(count),
    ]);
  return [
    [paint(process.stdout, "bold", `${name}: ${tally(kinds) || "no row differs"}`)],
    rowsTable(examples),
    [
      ...table(["Office", "inserted", "updated", "deleted"], byOffice),
      ...(more > 0 ? [`and ${plural(more, "more office")}, which --json lists`] : []),
    ],
  ];
}

export const describeChanges = (tables: RunChanges["tables"]): string[][] =>
  Object.entries(tables).flatMap(describeTable);

function describeOutsideWrite({ table: name, foundBy, rows }: OutsideWrite): string {
  const when = foundBy ? `Before run ${foundBy}` : "Since the last run";
  const what = rows ? `: ${tally({ ...rows }) || "no row differs"}` : "";
  return `${when}, something other than athenafarm wrote ${name}${what}.`;
}

export async function changes(
  run: string | undefined,
  flags: CsvFlags & OfficeFilter & { readonly since?: string; readonly table?: string },
): Promise<void> {
  const { since, csv } = flags;
  const answer = await askWithCsv(flags, "changes", { run, since, table: flags.table, ...officeOf(flags) });
  if (csv === true) return;
  if (flags.json) return printJson(answer);
  const rows = Object.values(answer.tables).reduce((total, each) => total + changedRows(each), 0);
  const runs = answer.since
    ? `The runs after ${answer.since}, up to ${answer.runId},`
    : `Run ${answer.runId}, on ${answer.startedAt.slice(0, 10)},`;
  const more = csv ? `Each changed value is in ${csv}.` : "--csv FILE writes each changed value.";
  print(
    [`${runs} changed ${plural(rows, "row")} of gold${inOffice(flags)}.`],
    (answer.outsideWrites ?? []).map(describeOutsideWrite),
    ...describeChanges(answer.tables),
    rows > 0 ? [`${more} To see what caused a change, ask "why --customer NUMBER".`] : [],
  );
}
