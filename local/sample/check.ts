import type { TableReport } from "../../common/pipeline/report";
import { fetchTable, readSources } from "./sources";
import { fiscalYear } from "../../common/pipeline/fiscal-year";
import { type Table, TARGET_TABLES } from "./tables";
import { sqlFile, withClient, withWorkbench, type Workbench } from "./workbench";

export type Totals = Pick<TableReport, "rows" | "rejected">;

export interface Sources {
  readonly landing: string;
  /** The URL of the database that has the reference tables. */
  readonly pg: string;
  readonly asOf: string;
}

/** What a pipeline made of the sources. */
export interface Outcome {
  /** What it reported, by table. */
  readonly tables?: Readonly<Record<string, Totals>>;
  /** The URL of the database that it synced. */
  readonly synced?: string;
}

const PREFERENCE = "creation_date DESC, last_change_date DESC, producer_involvement_start_date DESC";

/** Runs `work` with the contract's result in DuckDB, under the names of the two target tables. */
export function withExpected<T>(
  { landing, pg, asOf }: Sources,
  work: (workbench: Workbench) => Promise<T>,
): Promise<T> {
  return withWorkbench(async (workbench) => {
    await withClient(pg, (client) => readSources(workbench, landing, client));
    await workbench.duck.run(`SET VARIABLE program_year = ${fiscalYear(asOf)}; ${sqlFile("expected")}`);
    for (const { name, key, columns } of TARGET_TABLES) {
      const order = `${PREFERENCE}, ${Object.keys(columns).join(", ")}`;
      await workbench.duck.run(`
        CREATE TABLE ${name} AS FROM ${name}_rows
        QUALIFY row_number() OVER (PARTITION BY ${key.join(", ")} ORDER BY ${order}) = 1`);
    }
    return work(workbench);
  });
}

export async function expectedTotals({ duck }: Workbench, table: string): Promise<Required<Totals>> {
  const read = async (query: string) => (await duck.runAndReadAll(query)).getRows();
  const reasons = await read(
    `SELECT reason, count(*)::INTEGER FROM ${table}_candidates WHERE reason NOTNULL GROUP BY ALL`,
  );
  return { rows: Number(await read(`SELECT count(*) FROM ${table}`)), rejected: Object.fromEntries(reasons) };
}

function compareTotals(table: string, expected: Totals, reported: Totals | undefined): string[] {
  const counts = (totals?: Totals): Record<string, number | undefined> => ({ rows: totals?.rows, ...totals?.rejected });
  const [due, given] = [counts(expected), counts(reported)];
  return Object.keys({ ...due, ...given })
    .filter((name) => (due[name] ?? 0) !== (given[name] ?? 0))
    .map(
      (name) => `${table}: the report has ${given[name] ?? 0} for ${name}, and the contract gives ${due[name] ?? 0}`,
    );
}

async function compareRows(workbench: Workbench, table: Table, url: string): Promise<string[]> {
  const { duck } = workbench;
  const copy = await withClient(url, (client) => fetchTable(workbench, client, table));
  // Rows that left gold stay in PostgreSQL, deactivated.
  await duck.run(`
    CREATE OR REPLACE TABLE synced AS FROM ${table.name} LIMIT 0;
    INSERT INTO synced BY NAME FROM ${copy} SEMI JOIN period ON period.time_period_identifier::VARCHAR = read_csv.time_period_identifier;
    CREATE OR REPLACE VIEW left_gold AS
    FROM synced ANTI JOIN ${table.name} USING (${table.key.join(", ")}) WHERE data_status_code IN ('I', 'D')`);
  const differences = {
    lacks: `FROM ${table.name} EXCEPT ALL FROM synced`,
    "should not have": `FROM synced EXCEPT ALL FROM ${table.name} EXCEPT ALL FROM left_gold`,
  };
  const findings: string[] = [];
  for (const [verb, rows] of Object.entries(differences)) {
    const query = `SELECT count(*)::INTEGER, any_value(differing)::VARCHAR FROM (${rows}) AS differing`;
    const [count, example] = (await duck.runAndReadAll(query)).getRows().flat();
    if (count !== 0) findings.push(`${table.name}: PostgreSQL ${verb} ${count} rows, such as ${example}`);
  }
  return findings;
}

/** Works out the contract's result without the pipeline, and throws with every way in which an outcome differs. */
export function checkResults(sources: Sources, ...outcomes: readonly Outcome[]): Promise<void> {
  return withExpected(sources, async (workbench) => {
    const findings: string[] = [];
    for (const table of TARGET_TABLES) {
      const expected = await expectedTotals(workbench, table.name);
      for (const { tables, synced } of outcomes) {
        if (tables) findings.push(...compareTotals(table.name, expected, tables[table.name]));
        if (synced) findings.push(...(await compareRows(workbench, table, synced)));
      }
    }
    if (findings.length > 0) throw new Error(`The results are not those of the data contract:\n${findings.join("\n")}`);
  });
}
