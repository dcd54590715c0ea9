// Reads a landing zone of dated Parquet files, and PostgreSQL, into DuckDB by the data contract's value rules.
// It knows the spellings of well-formed deliveries only, such as the sample's.
import { readdir } from "node:fs/promises";
import { join } from "node:path";
import type { DuckDBConnection } from "@duckdb/node-api";
import type { Client } from "pg";
import { SHIPPED } from "../../common/pipeline/shipped";
import { inPostgres, REFERENCE_TABLES, SAP_TABLES, type Table } from "./tables";
import { copyOut, literal, type Workbench } from "./workbench";

const CODES: Readonly<Record<string, Record<string, string | number>>> = SHIPPED.contract.codes;

const MACROS = `
  CREATE MACRO as_text(value) AS
    CASE WHEN contains(value::VARCHAR, ' ') THEN nullif(trim(value::VARCHAR), '') ELSE nullif(value::VARCHAR, '') END;
  CREATE MACRO as_id(value) AS coalesce(TRY_CAST(value AS UBIGINT)::VARCHAR, as_text(value));
  CREATE MACRO as_number(value, width) AS CASE
    WHEN TRY_CAST(value AS UBIGINT) < 10 ** width THEN lpad(value::UBIGINT::VARCHAR, width, '0')
    WHEN as_text(value) IS NOT NULL THEN '?' END;
  CREATE MACRO with_leading_zeros(number) AS lpad(number::VARCHAR, if(number < 1e8, 8, 14), '0');
  CREATE MACRO as_stamp(value) AS coalesce(
    try_strptime(as_text(value), ['%Y%m%d%H%M%S', '%Y%m%d', '%Y.%m.%d', '%d.%m.%Y']),
    TRY_CAST(as_text(value) AS TIMESTAMP))`;

function meaningOf(column: string, kind: string, type: string): string {
  const [family, detail = ""] = kind.split(":");
  const upperCase = `upper(as_text(${column}))`;
  switch (family) {
    case "integer":
      return `${column}::INTEGER`;
    case "id":
      return `as_id(${column})`;
    case "number":
      return `as_number(${column}, ${detail})`;
    case "guid":
      return `TRY_CAST(${type === "BLOB" ? `hex(${column})` : column} AS UUID)`;
    case "stamp":
      if (/^(DATE|TIMESTAMP)/.test(type)) return `${column}::TIMESTAMP`;
      return `as_stamp(${type === "VARCHAR" ? column : `with_leading_zeros(${column}::BIGINT)`})`;
    case "code": {
      const cases = Object.entries(CODES[detail] ?? {}).map(
        ([code, value]) => `WHEN ${literal(code)} THEN ${typeof value === "string" ? literal(value) : value}`,
      );
      return detail ? `CASE ${upperCase} ${cases.join(" ")} END` : upperCase;
    }
    default:
      return `as_text(${column})`;
  }
}

async function selectByMeaning(duck: DuckDBConnection, { columns }: Table, source: string): Promise<string> {
  const described = (await duck.runAndReadAll(`DESCRIBE FROM ${source}`)).getRows();
  const types = new Map(described.map(([name, type]) => [String(name).toLowerCase(), String(type)]));
  const values = Object.entries(columns).map(
    ([column, kind]) => `${meaningOf(`source.${column}`, kind, types.get(column) ?? "")} AS ${column}`,
  );
  return `SELECT ${values.join(", ")} FROM ${source} AS source`;
}

async function readSapTable(duck: DuckDBConnection, table: Table, folder: string): Promise<void> {
  const deliveries: string[] = [];
  for (const file of (await readdir(folder)).filter((name) => name.endsWith(".parquet"))) {
    const rows = await selectByMeaning(duck, table, `read_parquet(${literal(join(folder, file))})`);
    deliveries.push(`SELECT *, ${/\d{8}/.exec(file)} AS delivered FROM (${rows})`);
  }
  const columns = Object.keys(table.columns);
  const latest = ["uptim", "delivered", "valto"].filter((name) => name === "delivered" || columns.includes(name));
  const order = [...latest.map((name) => `${name} DESC`), ...columns.filter((name) => !table.key.includes(name))];
  const required = table.key.filter((name) => !table.nullableKey?.includes(name));
  await duck.run(`
    CREATE TABLE ${table.name} AS
    SELECT ${columns.join(", ")} FROM (${deliveries.join(" UNION ALL ")})
    WHERE ${required.map((name) => `${name} IS NOT NULL`).join(" AND ")}
    QUALIFY row_number() OVER (PARTITION BY ${table.key.join(", ")} ORDER BY ${order.join(", ")}) = 1`);
}

/** Copies a PostgreSQL table out, and returns the relation by which DuckDB reads it, all as text. */
export async function fetchTable({ folder }: Workbench, client: Client, table: Table): Promise<string> {
  const file = join(folder, `${table.name}.csv`);
  const columns = Object.keys(table.columns);
  await copyOut(client, `SELECT ${columns.join(", ")} FROM ${inPostgres(table)}`, file);
  const types = columns.map((name) => `${name}: 'VARCHAR'`).join(", ");
  const dialect = `auto_detect = false, header = true, allow_quoted_nulls = false, columns = {${types}}`;
  return `read_csv(${literal(file)}, ${dialect})`;
}

/** Creates a table for each SAP and reference table. */
export async function readSources(workbench: Workbench, landing: string, client: Client): Promise<void> {
  const { duck } = workbench;
  await duck.run(MACROS);
  for (const table of SAP_TABLES) await readSapTable(duck, table, join(landing, table.name.toUpperCase()));
  for (const table of REFERENCE_TABLES) {
    const rows = await selectByMeaning(duck, table, await fetchTable(workbench, client, table));
    await duck.run(`CREATE TABLE ${table.name} AS ${rows}`);
  }
}
