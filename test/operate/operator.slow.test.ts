/** The commands as an operator types them, on a sample. */
import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import { createSample } from "../../local/sample";
import { withClient } from "../../local/sample/workbench";
import { type Postgres, startPostgres } from "../../local/setup/postgres";
import { expectFailure, jsonOf, RUN_TIMEOUT_MS, startCli, temporaryFolder } from "../pipeline/cli";
import { lazy } from "../support/lazy";

jest.setTimeout(RUN_TIMEOUT_MS);

const folder = temporaryFolder();
let postgres: Postgres;

/** Runs Main on a new warehouse, from a copy of the sample's landing zone. `start` starts a command on them. */
async function firstLoad(warehouse: string) {
  const landing = join(folder, `${warehouse} landing`);
  cpSync(join(folder, "sap"), landing, { recursive: true });
  const start = (...words: string[]) =>
    startCli([...words, "--landing", landing, "--warehouse", warehouse, "--pg", postgres.url], folder);
  return { landing, start, load: await jsonOf(start("run", "main", "--json")) };
}

/** For the tests that only read. */
const readOnlyLoad = lazy(() => firstLoad("lake"));

beforeAll(async () => {
  postgres = await startPostgres();
  await createSample({ rows: 200, landing: join(folder, "sap"), databases: [postgres.url] });
});
afterAll(() => postgres.stop());

test("sql finds a producer, and why explains it", async () => {
  const { start, load } = await readOnlyLoad();
  const query = "SELECT farm_key, core_customer_identifier AS customer FROM farm_producer_year ORDER BY 1 LIMIT 1";
  const [{ farm_key, customer }] = (await jsonOf(start("sql", query, "--json"))).rows;
  const [state, county, farm] = farm_key.split("-");
  const { stdout } = await start("why", "--state", state, "--county", county, "--farm", farm).finished;
  expect(stdout).toContain(
    `Customer ${customer} is in farm_producer_year as the operator of farm ${Number(farm)} (state ${state}, county ${county}).`,
  );
  expect(stdout).toContain(`(run ${load.runId}).\n  That was the first load of the program year.`);
  expect(stdout).toMatch(new RegExp(`ibib: \\d+ rows? .*\\n +ibase=.* zzfld000000=${farm} `));
});

test("a broken delivery's cause is on top of its log, and questions stay out of the history", async () => {
  const { landing, start, load } = await firstLoad("broken");
  await jsonOf(start("rejects", "--json"));
  rmSync(join(landing, "IBIN"), { recursive: true });
  await expectFailure(start("job", "Ingest-SSS-Farmrecords", "--json"), 1, /no data for ibin/);
  expect((await start("logs").finished).stdout).toMatch(
    /^Ingest-SSS-Farmrecords failed: .*no data for ibin[^]*DataError/,
  );
  expect(await jsonOf(start("runs", "--json"))).toMatchObject([{ status: "FAILED" }, { runId: load.runId }]);
  const { stdout: shown } = await start("runs", load.runId).finished;
  expect(shown).toMatch(/^tract_producer_year +whole +first load$/m);
  expect(shown).toMatch(/^Ingest-PG-CDC-Targets +tract_producer_year +whole +first load$/m);
});

test("a rollback with --sync fills PostgreSQL from that run's gold", async () => {
  const { start, load } = await firstLoad("rolled-back");
  const done = await jsonOf(start("rollback", load.runId, "--sync", "--force", "sync_changes", "--json"));
  const rows = load.tables.farm_producer_year?.rows;
  expect(done.restored).toMatchObject({ runId: load.runId, tables: { farm_producer_year: { rows } } });
  expect(done.sync.farm_producer_year.inserted).toBeGreaterThan(0);
  expect(done.warnings[0]).toMatch(/^Gold is back at run .* The next run of Main /);
});

test("an exact rollback is previewed, counts its own writes, and leaves nothing for diff to find", async () => {
  // Its night changes the sources, so it has a sample of its own.
  await withClient(postgres.url, (client) => client.query("CREATE DATABASE exact"));
  const [landing, pg] = [join(folder, "exact landing"), new URL("/exact", postgres.url).href];
  const sample = await createSample({ rows: 200, landing, databases: [pg] });
  const start = (...words: string[]) =>
    startCli([...words, "--landing", landing, "--warehouse", "exact", "--pg", pg], folder);
  const runMain = () => jsonOf(start("run", "main", "--input", '{"skip_rds_sync": false, "force": true}', "--json"));
  const load = await runMain();
  await sample.nextNight(0.05);
  const night = await runMain();
  const { tables } = await jsonOf(start("changes", "--json"));
  expect(tables.tract_producer_year.updated).toBe(night.tables.tract_producer_year.updated);

  const undo = ["rollback", load.runId, "--sync", "--exact", "--force", "sync_changes", "--json"];
  const { postgres: planned } = await jsonOf(start(...undo, "--dry-run"));
  expect(planned.tract_producer_year.updated).toBeGreaterThan(0);
  expect((await jsonOf(start(...undo))).sync).toMatchObject(planned);
  expect((await start("diff", "--exit-code").finished).code).toBe(0);
});

test("doctor says that a copy of the warehouse would be refused", async () => {
  await readOnlyLoad();
  cpSync(join(folder, "lake"), join(folder, "copy"), { recursive: true });
  const check = (warehouse: string) => startCli(["doctor", "--warehouse", warehouse], folder).finished;
  expect((await check("copy")).stdout).toMatch(/failure +warehouse: A table lies in .*lake, outside the warehouse/);
  expect((await check("lake")).stdout).toMatch(/ok +warehouse/);
});
