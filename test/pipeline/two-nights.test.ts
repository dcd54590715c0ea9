import { execFileSync } from "node:child_process";
import { cpSync, existsSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { packagePath } from "../../common/paths";
import type { RunSummary } from "../../common/pipeline/report";
import { contract } from "../../glue/athenafarm/farm/config.json";
import { type Postgres, startPostgres } from "../../local/setup/postgres";
import { ensurePostgres } from "../../local/setup/tools";
import { expectFailure, jsonOf, RUN_TIMEOUT_MS, startCli, temporaryFolder } from "./cli";

jest.setTimeout(RUN_TIMEOUT_MS);

const EXAMPLE = packagePath("test/fixtures/two-nights");
const TABLES = Object.keys(contract.gold);
const IDLE = { inserted: 0, updated: 0, deleted: 0 };

const folder = temporaryFolder();
let postgres: Postgres;
let psql: (...args: string[]) => string[];

const select = (columns: string, table: string): string[] =>
  psql("-c", `COPY (SELECT ${columns} FROM ${contract.postgres.schema}.${table}) TO STDOUT (FORMAT csv)`).sort();
const csvOf = (night: string, table: string): string[] =>
  readFileSync(join(EXAMPLE, night, `${table}.csv`), "utf8")
    .trim()
    .split(/\r?\n/);
const keyOf = (line: string): string => line.split(",", 3).join();

/** By key: the row's identifier, and the transaction that last wrote it. */
function versionsOf(table: string): Map<string, string[]> {
  const lines = select(`${keyOf(csvOf("night1", table)[0] as string)}, ${table}_identifier, xmin`, table);
  return new Map(lines.map((line) => [keyOf(line), line.split(",").slice(3)]));
}

/** Iceberg writes one for each commit. */
function metadataFiles(): string[] {
  const files = readdirSync(join(folder, "lake"), { recursive: true, encoding: "utf8" });
  return files.filter((name) => /_(raw|ref|gold).*\.metadata\.json$/.test(name)).sort();
}

function deliver(night: string): void {
  psql("-f", join(EXAMPLE, night, "postgres.sql"));
  rmSync(join(folder, "sap"), { recursive: true, force: true });
  cpSync(join(EXAMPLE, night, "landing"), join(folder, "sap"), { recursive: true });
}

function start(...flags: string[]) {
  const url = new URL(postgres.url);
  const PGPASSWORD = url.password;
  url.password = "";
  const places = ["--landing", "sap", "--warehouse", "lake", "--pg", url.href];
  const args = ["run", "main", ...places, "--input", '{"as_of": "2026-12-24"}', "--json", ...flags];
  return startCli(args, folder, { PGPASSWORD, TZ: "Pacific/Auckland" });
}

function expectCounts(summary: RunSummary, night: string): void {
  const rejected = JSON.parse(readFileSync(join(EXAMPLE, night, "rejected.json"), "utf8"));
  for (const table of TABLES) {
    const reasons = Object.entries(summary.tables[table]?.rejected ?? {}).filter(([, count]) => count > 0);
    expect(Object.fromEntries(reasons)).toEqual(rejected[table]);
    expect(summary.tables[table]?.rows).toBe(csvOf(night, table).length - 1);
  }
}

beforeAll(async () => {
  postgres = await startPostgres();
  const program = join(await ensurePostgres(), "psql");
  const options = { encoding: "utf8", env: { PGCLIENTENCODING: "UTF8" } } as const;
  psql = (...args) =>
    execFileSync(program, ["-qX", "-vON_ERROR_STOP=1", ...args, postgres.url], options)
      .split("\n")
      .filter(Boolean);
  psql("-f", join(EXAMPLE, "schema.sql"));
});
afterAll(() => postgres.stop());

/** Night 1 fills gold, and without the sync leaves PostgreSQL unwritten. */
async function expectNight1InGoldButNotInPostgres(): Promise<void> {
  deliver("night1");
  const summary: RunSummary = await jsonOf(start());
  expectCounts(summary, "night1");
  expect(summary).toMatchObject({ status: "SUCCEEDED", sync: null });
  expect(TABLES.flatMap((table) => select("1", table))).toEqual([]);
}

/** The run keeps all that it makes below the warehouse, and neither scratch files nor the password. */
function expectNoFileOutsideTheWarehouseAndNoPassword(): void {
  const state = join(folder, "lake", "_athenafarm");
  const logs = readdirSync(join(state, "logs")).map((name) => readFileSync(join(state, "logs", name), "utf8"));
  expect([readdirSync(folder).sort(), existsSync(join(state, "spark"))]).toEqual([["lake", "sap"], false]);
  expect(logs).toEqual([expect.not.stringContaining(new URL(postgres.url).password)]);
}

/** The sync then gives PostgreSQL night 1's rows. */
async function expectSyncToFillPostgres(): Promise<void> {
  await jsonOf(start("--sync"));
  for (const table of TABLES) {
    const [header = "", ...rows] = csvOf("night1", table);
    expect(select(header, table)).toEqual(rows.sort());
  }
}

/** Night 2 writes only the rows that changed, and identifiers survive. */
async function expectNight2ToWriteOnlyChangedRows(): Promise<void> {
  const before = TABLES.map(versionsOf);
  deliver("night2");
  expectCounts(await jsonOf(start("--sync")), "night2");

  TABLES.forEach((table, index) => {
    const [[header = "", ...old], [, ...rows]] = [csvOf("night1", table), csvOf("night2", table)];
    const status = header.split(",").indexOf("data_status_code");
    const deactivate = (cells: string[]) => (cells[status] === "D" ? cells : cells.with(status, "I"));
    const removed = old.filter((line) => !rows.some((row) => keyOf(row) === keyOf(line)));
    const expected = [...rows, ...removed.map((line) => deactivate(line.split(",")).join())];
    expect(select(header, table)).toEqual(expected.sort());

    const after = versionsOf(table);
    for (const line of old) {
      const [was = [], is = []] = [before[index]?.get(keyOf(line)), after.get(keyOf(line))];
      expect([line, is[0], is[1] === was[1]]).toEqual([line, was[0], expected.includes(line)]);
    }
  });
}

/** A run with nothing new commits nothing, writes no row, and still gives the period's counts. */
async function expectIdleRunToWriteNothing(): Promise<void> {
  const before = [metadataFiles(), TABLES.map(versionsOf)];
  const summary: RunSummary = await jsonOf(start("--sync"));
  expectCounts(summary, "night2");
  expect([...Object.values(summary.tables), ...Object.values(summary.sync ?? {})]).toMatchObject(Array(4).fill(IDLE));
  expect(before[0]).not.toEqual([]);
  expect([metadataFiles(), TABLES.map(versionsOf)]).toEqual(before);
}

/** A missing table folder fails the run by name, and changes nothing. */
async function expectMissingFolderToChangeNothing(): Promise<void> {
  const before = metadataFiles();
  rmSync(join(folder, "sap", "IBST"), { recursive: true });
  const summary = await expectFailure(start("--sync"), 1, /IBST/);
  expect(summary).toMatchObject({ failedJob: "Ingest-SSS-Farmrecords", errorKind: "data", sync: null });
  expect(metadataFiles()).toEqual(before);
}

test("athenafarm run main gives the worked example's rows, night after night", async () => {
  await expectNight1InGoldButNotInPostgres();
  expectNoFileOutsideTheWarehouseAndNoPassword();
  await expectSyncToFillPostgres();
  await expectNight2ToWriteOnlyChangedRows();
  await expectIdleRunToWriteNothing();
  await expectMissingFolderToChangeNothing();
});
