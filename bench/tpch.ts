/** What a 0.1% night costs the TPC-H queries that rank many groups, against building each of them whole. */
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { type DuckDBConnection, DuckDBInstance } from "@duckdb/node-api";
import { packagePath } from "../common/paths";
import { literal } from "../local/sample/workbench";
import { execute } from "../local/setup/commands";
import { ensureTestTools, ensureTools } from "../local/setup/tools";
import { measure, type Usage } from "./measure";

type Keys = Readonly<Record<string, readonly string[]>>;
type Report = { readonly path: string; readonly why: string } & Record<"inserted" | "updated" | "deleted", number>;

/** The command's figures include the start of Node, Python and Java. The job's own time does not. */
type Cost = Usage & { readonly jobSeconds: number };

const TPCH: { tables: Keys; queries: Keys; rankings: string[] } = JSON.parse(
  readFileSync(packagePath("bench", "tpch.json"), "utf8"),
);
const KINDS: Record<string, string> = { BIGINT: "integer", INTEGER: "integer", VARCHAR: "text" };
/** What a night raises by 1 in each table. Nations and regions stay as they are. */
const AMOUNTS = {
  supplier: "s_acctbal",
  customer: "c_acctbal",
  part: "p_retailprice",
  partsupp: "ps_supplycost",
  orders: "o_totalprice",
  lineitem: "l_extendedprice",
};
const READ_FROM_JAR = "import sys, zipfile; print(zipfile.ZipFile(sys.argv[1]).read(sys.argv[2]).decode())";

function write(file: string, text: string): void {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, text);
}

async function sourcesIn(duck: DuckDBConnection, data: string): Promise<object> {
  const sources: Record<string, object> = {};
  for (const [table, key] of Object.entries(TPCH.tables)) {
    await duck.run(`CREATE VIEW ${table} AS FROM ${literal(join(data, `${table}.parquet`))}`);
    const columns = (await duck.runAndReadAll(`DESCRIBE ${table}`)).getRows();
    const kinds = columns.map(([name, type]) => [name, KINDS[String(type)] ?? String(type).toLowerCase()]);
    sources[table] = { key, columns: Object.fromEntries(kinds) };
  }
  return sources;
}

/** Night 0 has all rows. Each later one has 0.1% of them, and as in TPC-H an order changes with its lines. */
async function deliver(duck: DuckDBConnection, landing: string, night: number): Promise<void> {
  const changes = Object.entries(AMOUNTS).map(([table, amount]) => {
    const changed = `${TPCH.tables[table]?.filter((name) => name !== "l_linenumber")}`;
    const raised = `CAST(${amount} + 1 AS decimal(15,2)) AS ${amount}`;
    return [table, `SELECT * REPLACE (${raised}) FROM ${table} WHERE hash(${changed}) % 1000 = ${night}`];
  });
  for (const [table = "", rows] of night ? changes : Object.keys(TPCH.tables).map((each) => [each, `FROM ${each}`])) {
    mkdirSync(join(landing, table), { recursive: true });
    await duck.run(`COPY (${rows}) TO ${literal(join(landing, table, `2026010${night + 1}.parquet`))}`);
  }
}

function compared(label: string, unit: keyof Cost, whole: Cost, night: Cost, idle: Cost): string {
  const [w, n, i] = [whole, night, idle].map((each) => `${each[unit].toFixed(2)} s`);
  return `  ${label}: whole ${w}, night ${n}, idle ${i}. Night / whole: ${(night[unit] / whole[unit]).toFixed(2)}`;
}

/** Builds one model at a time. A full load after each night must find nothing to change. */
export async function benchmarkTpch(scale: string): Promise<void> {
  await ensureTools();
  const { sparkTests, tpchgen } = await ensureTestTools("sparkTests", "tpchgen");
  const folder = mkdtempSync(join(tmpdir(), "athenafarm-bench-"));
  process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
  const [data, landing, warehouse] = [join(folder, "data"), join(folder, "landing"), join(folder, "warehouse")];
  const config = join(folder, "config", "dev.json");
  await execute(tpchgen, ["parquet", "-s", scale, "--output-dir", data]);
  const duck = await (await DuckDBInstance.create()).connect();
  const contract = { sap: await sourcesIn(duck, data) };
  await deliver(duck, landing, 0);

  async function job(name: string, ...flags: string[]): Promise<[Cost, Report]> {
    const places = ["--config", config, "--landing", landing, "--warehouse", warehouse];
    const command = [process.execPath, packagePath("bin", "athenafarm.js"), "job", name, ...places, ...flags, "--json"];
    const { output, usage } = await measure(command, warehouse);
    const { seconds, tables } = JSON.parse(output);
    return [{ ...usage, jobSeconds: seconds }, Object.values<Report>(tables)[0] as Report];
  }

  for (const [index, name] of TPCH.rankings.entries()) {
    const sql = await execute(join(tpchgen, "../python"), ["-c", READ_FROM_JAR, sparkTests, `tpch/${name}.sql`]);
    // A model's columns need names.
    write(join(folder, "models", `${name}.sql`), sql.replace(/sum\(l_quantity\)(?=\s+from)/, "$& AS quantity"));
    const project = { farm: false, contract, models: { [name]: { key: TPCH.queries[name] } } };
    write(
      config,
      JSON.stringify({ ...JSON.parse(readFileSync(packagePath("config", "dev.json"), "utf8")), ...project }),
    );
    if (index === 0) await job("Ingest-SSS-Farmrecords");
    await job("Transform-Models");
    await deliver(duck, landing, index + 1);
    await job("Ingest-SSS-Farmrecords");
    const [night, { path, why }] = await job("Transform-Models");
    const [idle] = await job("Transform-Models");
    const [whole, { inserted, updated, deleted }] = await job("Transform-Models", "--full_load", "true");
    if (inserted + updated + deleted > 0) throw new Error(`The night's rows of ${name} are not those of a full load.`);
    console.log(`${name}, ${path}: ${why}`);
    console.log(compared("The job", "jobSeconds", whole, night, idle));
    console.log(compared("The command", "seconds", whole, night, idle));
    console.log(compared("The command's CPU", "cpuSeconds", whole, night, idle));
  }
  duck.closeSync();
}
