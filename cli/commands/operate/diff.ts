import { existsSync } from "node:fs";
import { UsageError } from "../../../common/errors";
import type { TableDiff } from "../../../common/pipeline/answers";
import type { Row } from "../../../common/pipeline/report";
import { changedRows } from "../../../common/pipeline/wording";
import { capitalized, count, plural, tally } from "../../../common/wording";
import { paint } from "../../terminal/colour";
import { print, printJson } from "../../terminal/output";
import { rowsTable, table } from "../../terminal/table";
import { askWithCsv, type CsvFlags } from "./csv";

interface DiffFlags extends CsvFlags {
  readonly samples: number;
  readonly against?: string;
  readonly table?: string;
  readonly ignore?: readonly string[];
  readonly exitCode?: true;
}

/** Nothing is inserted into another pipeline's tables, so a comparison with them has words of its own. */
const AGAINST: Readonly<Record<string, string>> = {
  inserted: "only in gold",
  updated: "with other values",
  deleted: "only in the other",
};

function describe(name: string, found: TableDiff, against?: string): string[][] {
  const { columns, samples, agreed, repeatedKeys, closedYears, ...changes } = found;
  const worded = (change: Row[string] = ""): string => (against && AGAINST[`${change}`]) || `${change}`;
  const rows = tally(Object.fromEntries(Object.entries(changes).map(([change, rows]) => [worded(change), rows])));
  const verdict = rows
    ? `${against ? "" : "a sync would leave "}${rows}`
    : repeatedKeys
      ? "a sync would change nothing"
      : `${against ?? "PostgreSQL"} agrees with gold`;
  const values = ["column", against ? "other" : "postgres", "gold"];
  const key = Object.keys(samples[0] ?? {}).filter((each) => ![...values, "change"].includes(each));
  const updates = samples.filter(({ column }) => column !== null);
  const whole = samples.filter(({ column }) => column === null).map((row) => ({ ...row, change: worded(row.change) }));
  return [
    [
      paint(process.stdout, "bold", `${name}: ${verdict}`),
      `${plural(agreed, "row")} agree${agreed === 1 ? "s" : ""}.`,
      ...(closedYears ? [`This includes what has changed in ${closedYears.join(" and ")} since its last sync.`] : []),
      ...(repeatedKeys
        ? [
            `PostgreSQL has several active rows for ${plural(repeatedKeys, "key")}. No sync removes those: delete the extra rows.`,
          ]
        : []),
    ],
    table(
      ["Column", "rows that differ"],
      Object.entries(columns).map(([column, differing]) => [column, count(differing)]),
    ),
    rowsTable(updates, [...values, ...key]),
    rowsTable(whole, ["change", ...key]),
  ];
}

/** The job takes a name for a database, and anything with a slash for a folder. */
async function placeOf({ against, env }: DiffFlags): Promise<string | undefined> {
  if (against === undefined) return undefined;
  const isName = /^[\w-]+$/.test(against);
  if (env !== undefined && (isName || against.startsWith("s3://"))) return against;
  if (env !== undefined) throw new UsageError("With --env, --against must be a Glue database or an s3:// folder.");
  return isName && !existsSync(against)
    ? against
    : (await import("../../../local/runner/index.js")).folderOf("--against", against);
}

export async function diff(flags: DiffFlags): Promise<void> {
  const { samples, ignore, against, csv } = flags;
  if ((flags.env ?? flags.pg ?? against) === undefined)
    throw new UsageError('"diff" needs --warehouse and --pg, or --warehouse and --against, or --env NAME.');
  const answer = await askWithCsv(flags, "diff", {
    samples,
    ignore,
    table: flags.table,
    against: await placeOf(flags),
  });
  const tables = Object.entries(answer.tables);
  const differs = (each: TableDiff): boolean => changedRows(each) + each.deactivated + (each.repeatedKeys ?? 0) > 0;
  if (flags.exitCode && tables.some(([, each]) => differs(each))) process.exitCode = 1;
  if (csv === true) return;
  if (flags.json) return printJson(answer);
  const { label, year } = answer;
  const ending = [
    year !== null && `${capitalized(label)} ${year}.`,
    ignore && `Not compared: ${ignore.join(", ")}.`,
    csv ? `Each difference is in ${csv}. No table was written.` : "Nothing was written.",
  ];
  print(...tables.flatMap(([name, each]) => describe(name, each, against)), [ending.filter(Boolean).join(" ")]);
}
