/** A real run quotes a marked value. Only the command line and the token's holder may see it. */
import { chmodSync, mkdirSync, readdirSync, readFileSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Message } from "../../common/aws/channels";
import { MINUTE } from "../../common/durations";
import { packagePath } from "../../common/paths";
import { type JobReport, reportsFolder, type RunSummary } from "../../common/pipeline/report";
import { metricEvents } from "../../lambda/metrics";
import { notify } from "../../lambda/notify";
import { keptReports } from "../../local/runner/runs";
import { createSample } from "../../local/sample";
import { withClient } from "../../local/sample/workbench";
import { type Postgres, startPostgres } from "../../local/setup/postgres";
import { RUN_TIMEOUT_MS, startCli, temporaryFolder } from "../pipeline/cli";
import { appOf, TOKEN } from "./nights";
import { World } from "./world";

jest.setTimeout(RUN_TIMEOUT_MS);

const MARK = "7391864";
const SYNC = "Sync-Iceberg-To-RDS";
const folder = temporaryFolder();
const warehouse = join(folder, "lake");
const start = (...words: string[]) => startCli([...words, "--warehouse", warehouse], folder).finished;
let postgres: Postgres;
let printed: RunSummary;

beforeAll(async () => {
  postgres = await startPostgres();
  const { asOf } = await createSample({ rows: 200, landing: join(folder, "sap"), databases: [postgres.url] });
  await withClient(postgres.url, (client) =>
    client.query(`
      CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'Not ${MARK}'; END $$;
      CREATE TRIGGER refuse BEFORE INSERT ON farm_records_reporting.farm_producer_year
      FOR EACH ROW EXECUTE FUNCTION refuse()`),
  );
  for (const name of ["config", "checks"]) mkdirSync(join(folder, name));
  const config = JSON.parse(readFileSync(packagePath("config", "dev.json"), "utf8"));
  writeFileSync(join(folder, "config", "dev.json"), JSON.stringify({ ...config, checks: { named: "warn" } }));
  writeFileSync(join(folder, "checks", "named.sql"), `SELECT ${MARK} AS customer FROM farm`);
  const input = JSON.stringify({ skip_rds_sync: false, as_of: asOf, force: true });
  const flags = ["--landing", "sap", "--pg", postgres.url, "--config", "config/dev.json", "--input", input];
  printed = JSON.parse((await start("run", "main", ...flags, "--json")).stdout);
});
afterAll(() => postgres.stop());

test("the command line shows the whole message and the sample, and the history holds neither", async () => {
  const later = JSON.parse((await start("runs", printed.runId, "--json")).stdout);
  for (const summary of [printed, later]) {
    expect(summary).toMatchObject({ failedJob: SYNC, error: expect.stringContaining(`Not ${MARK}`) });
    expect(summary.error).toMatch(/The row is core_customer_identifier=\d+/);
    expect(summary.checks.named.sample[0]).toEqual({ customer: MARK });
  }
  expect(readFileSync(join(warehouse, "_athenafarm", "runs", `${printed.runId}.json`), "utf8")).not.toContain(MARK);
});

/** As an earlier release wrote it, with the mark wherever a report can have it. */
function withoutPublicForms(report: JobReport): JobReport {
  const plain = JSON.parse(JSON.stringify(report, (key, value) => (key.startsWith("public") ? undefined : value)));
  const farms = plain.tables?.farm_producer_year;
  if (farms?.rejected) farms.rejected[MARK] = 1;
  return { ...plain, warnings: [MARK], notes: [MARK] };
}

test.each([
  ["this release", (report: JobReport) => report, /refused to insert a row of \S+farm_producer_year.*refuse\(\)/],
  ["an earlier release", withoutPublicForms, /An earlier release/],
])("without the token, nothing that is made from the reports of %s has the mark", async (_, asWritten, cause) => {
  const reports = (await keptReports(warehouse, printed.runId)).map(asWritten);
  const name = "nightly-20261009T060000Z-1";
  const outcome = { step: SYNC, error: { Error: "States.TaskFailed" } } as const;
  const sent: Message[] = [];
  const { asText, ...summary } = await notify(
    { machine: "Main", arn: "arn", name, startedAt: "2026-10-09T06:00:00Z", input: {}, outcome },
    {
      readReports: async () => reports,
      readTimeline: async () => [],
      logsUrl: () => undefined,
      rerun: () => "again",
      channels: [async (message) => void sent.push(message)],
    },
  );

  const world = new World("0 6 * * * nightly Main", Date.parse("2026-10-09T05:59:00Z"));
  world.reports.push(...reports.map((report) => ({ ...report, runId: summary.runId })));
  // The scheduler alerts only if the notifier has not.
  world.endingOf = () => ({ takes: MINUTE, state: "failed", summary: { ...summary, notified: false } });
  const replica = await world.replica();
  for (let minutes = 0; minutes < 4; minutes++) await world.at(world.now + MINUTE, replica);
  const { app } = appOf(replica);
  const get = async (path: string, headers = {}) => (await app.request(path, { headers })).text();
  const page = `/runs/${name}`;
  const served = await Promise.all(["/", "/status", page, `${page}.json`].map((path) => get(path)));
  const told = [asText, ...[sent, world.messages, world.runs].map((each) => JSON.stringify(each)), ...served];
  for (const text of told) expect(text).toMatch(cause);

  const privateParts = [`${page}/messages`, `${page}/samples`];
  const others = await Promise.all(["/metrics", ...privateParts].map((path) => get(path)));
  const metrics = JSON.stringify(metricEvents(summary, "ns", "P", new Date()));
  expect([...told, ...others, metrics].join("\n")).not.toMatch(new RegExp(`${MARK}|identifier=\\d`));
  for (const path of privateParts) expect(await get(path, { authorization: `Bearer ${TOKEN}` })).toContain(MARK);
});

test("only the owner reads the warehouse and an export, and no copy stays, also of an earlier release", async () => {
  const modes = (...paths: string[]) => paths.map((path) => statSync(path).mode & 0o777);
  expect(modes(warehouse, printed.logsUrl as string)).toEqual([0o700, 0o600]);

  const [csv, copy] = [join(folder, "out.csv"), join(warehouse, reportsFolder(printed.runId), "rejects.csv")];
  for (const file of [csv, copy]) writeFileSync(file, "old", { mode: 0o644 });
  utimesSync(copy, 0, 0);
  chmodSync(warehouse, 0o755);
  expect((await start("rejects", "--csv", csv)).code).toBe(0);
  expect(readFileSync(csv, "utf8")).toContain("reason");
  expect(modes(warehouse, csv)).toEqual([0o700, 0o600]);
  expect((await start("rejects", "--csv", join(folder, "missing", "out.csv"))).stderr).toContain("Could not write");
  expect(readdirSync(join(warehouse, reportsFolder("")), { recursive: true }).join()).not.toContain(".csv");
});
