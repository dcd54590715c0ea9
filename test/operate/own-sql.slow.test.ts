/** The manual's worked example, as a user of the first release would follow it after an upgrade. */
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { packagePath } from "../../common/paths";
import type { Plan } from "../../common/pipeline/plan";
import type { RunSummary } from "../../common/pipeline/report";
import { createSample, type Sample } from "../../local/sample";
import { withClient } from "../../local/sample/workbench";
import { type Postgres, startPostgres } from "../../local/setup/postgres";
import { jsonOf, RUN_TIMEOUT_MS, startCli, temporaryFolder } from "../pipeline/cli";
import { loadWithFirstRelease } from "../support/first-release-jobs";
import { copyCheckout, install } from "../support/package";

jest.setTimeout(RUN_TIMEOUT_MS);

const MANUAL = readFileSync(packagePath("docs", "models.md"), "utf8");
const root = temporaryFolder();
const [source, project] = [join(root, "source"), join(root, "project")];
let postgres: Postgres;
let sample: Sample;
let program: string;

/** The manual's code blocks in one language that hold this text. */
function examples(language: string, text = ""): string[] {
  const blocks = [...MANUAL.matchAll(new RegExp(`^ *\`{3}${language}\n(.*?)^ *\`{3}`, "gms"))];
  return blocks.map(([, block]) => block as string).filter((block) => block.includes(text));
}

const sql = (text: string) =>
  withClient(
    postgres.url,
    async (client) => (await client.query(`SET search_path = farm_records_reporting`), client.query(text)),
  );
const edit = (path: string, change: (text: string) => string): void =>
  writeFileSync(join(project, path), change(readFileSync(join(project, path), "utf8")));

function start(words: string[]) {
  const url = new URL(postgres.url);
  const PGPASSWORD = url.password;
  url.password = "";
  const places = ["--landing", "sap", "--warehouse", "lake", "--pg", url.href];
  return startCli([...words, ...places, "--json"], project, { PGPASSWORD }, program);
}

const main = (input: object) =>
  start(["run", "main", "--sync", "--input", JSON.stringify({ as_of: sample.asOf, ...input })]);

async function expectPostgresToAgree(): Promise<void> {
  const { rows } = await sql(`
    WITH current_rows AS (
      SELECT * FROM farm_producer_year WHERE data_status_code = 'A' AND region IS NOT NULL
    )
    SELECT
      (SELECT count(*) FROM current_rows)::int AS named,
      (SELECT count(*) FROM current_rows INNER JOIN farm USING (farm_identifier)
        INNER JOIN region AS r USING (county_office_control_identifier) WHERE region <> r.name)::int AS misnamed`);
  expect([rows[0].named > 0, rows[0].misnamed]).toEqual([true, 0]);
  const query = `SELECT farm_identifier, count(DISTINCT core_customer_identifier) AS producers FROM tract_producer_year
    WHERE time_period_identifier = (SELECT max(time_period_identifier) FROM tract_producer_year) GROUP BY 1 ORDER BY 1`;
  const expected = await jsonOf(start(["sql", query, "--limit", "5000"]));
  const synced = await sql("SELECT farm_identifier::int, producers::int FROM producers_per_farm ORDER BY 1");
  expect(synced.rows).toEqual(expected.rows);
}

beforeAll(async () => {
  postgres = await startPostgres();
  await copyCheckout(source);
  program = join((await install(source, project)).folder, "bin/athenafarm.js");
  sample = await createSample({ rows: 2_000, landing: join(project, "sap"), databases: [postgres.url] });
  const places = { landing: join(project, "sap"), warehouse: join(project, "lake"), pg: postgres.url };
  await loadWithFirstRelease(join(root, "release"), { ...places, asOf: sample.asOf });
});

afterAll(() => postgres.stop());

test("a column, a table and checks are planned, built and synced on both engines", async () => {
  await jsonOf(startCli(["init", "--json"], project, {}, program));
  await jsonOf(startCli(["eject", "farm_outcomes", "--json"], project, {}, program));
  await sql(`CREATE TABLE region AS
    SELECT county_office_control_identifier, 'Region ' || state_fsa_code AS name FROM county_office_control;
    ALTER TABLE region ADD PRIMARY KEY (county_office_control_identifier)`);
  // The sample has no files for the manual's new source.
  const keys = examples("json")
    .map((block) => JSON.parse(block))
    .filter((config) => !config.contract?.sap);
  edit("config/dev.json", (text) => JSON.stringify(Object.assign(JSON.parse(text), ...keys)));
  edit(
    "models/farm_outcomes.sql",
    (text) => text.replace("candidates.*,", "$& region.name AS region,") + examples("sql", "JOIN region"),
  );
  for (const block of examples("sql", ".sql\n"))
    writeFileSync(join(project, block.match(/\S+\.sql/)?.[0] ?? ""), block);

  const plan: Plan = await jsonOf(start(["plan", "--as-of", sample.asOf]));
  const planned = (name: string) => plan.tables.find((table) => table.name === name);
  expect(planned("farm_producer_year")).toMatchObject({ addedColumns: { region: "string" }, isIncremental: true });
  expect(planned("producers_per_farm")).toMatchObject({ status: "new", isIncremental: true });
  const stops = plan.stops.map(({ message }) => message);
  expect(stops).toEqual([expect.stringContaining("ALTER TABLE"), expect.stringContaining("CREATE TABLE")]);
  for (const stop of stops) await sql(stop.match(/(ALTER|CREATE) TABLE .*?;/)?.[0] ?? "");

  const first: RunSummary = await jsonOf(main({ force: ["sync_changes"] }));
  expect(first.tables.farm_producer_year?.updated).toBe(planned("farm_producer_year")?.updated);
  expect(first.sync?.producers_per_farm?.inserted).toBe(planned("producers_per_farm")?.inserted);
  expect(first.checks).toEqual(plan.checks);

  await sample.nextNight(0.001);
  await sql(
    "DELETE FROM region WHERE county_office_control_identifier = (SELECT min(county_office_control_identifier) FROM farm)",
  );
  const blocked = await main({}).finished;
  expect([blocked.code, JSON.parse(blocked.stdout)]).toMatchObject([
    1,
    { errorKind: "guard", sync: null, error: expect.stringContaining("Nothing was published") },
  ]);
  expect(JSON.parse(blocked.stdout).models).toBeUndefined();

  await sample.nextNight(0.001);
  const onSpark: RunSummary = await jsonOf(main({ engine: "spark", force: ["region_is_named", "sync_changes"] }));
  const incremental = { producers_per_farm: { path: "incremental" } };
  expect(onSpark).toMatchObject({ engine: "spark", models: incremental, sync: incremental });
  await expectPostgresToAgree();
});
