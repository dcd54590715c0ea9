import { UsageError } from "../../../common/errors";
import { count, plural } from "../../../common/wording";
import { print, printJson } from "../../terminal/output";
import { rowsTable } from "../../terminal/table";
import { askWithCsv, type CsvFlags } from "./csv";
import { describeMoment } from "./moment";

const ROWS_FETCHED = 1000;

export async function sql(
  query: string | undefined,
  flags: CsvFlags & { readonly limit?: number; readonly at?: string; readonly held?: boolean },
): Promise<void> {
  const { csv, at, held, limit = csv ? undefined : ROWS_FETCHED } = flags;
  if (query === undefined && typeof csv === "string") return sql(csv, { ...flags, csv: true });
  if (query === undefined) throw new UsageError('"sql" needs a query, such as "SELECT count(*) FROM orders".');
  const answer = await askWithCsv(flags, "sql", { query, limit, at, held });
  if (flags.json) printJson(answer);
  else if (!csv) print(rowsTable(answer.rows, answer.columns), [plural(answer.rows.length, "row")]);
  else if (csv !== true) print([`Wrote ${plural(answer.exported ?? 0, "row")} to ${csv}.`]);
  const heldBy = answer.heldBy ? [`This is what run ${answer.heldBy} has built and not published.`] : [];
  if (!flags.json) for (const line of [...describeMoment(answer.at), ...heldBy]) console.error(line);
  if (answer.hasMore) console.error(`There are more than ${count(limit ?? 0)}. Raise --limit to see them.`);
}
