import { execFileSync } from "node:child_process";
import { readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { RunSummary } from "../../common/pipeline/report";
import { checkResults, createSample, type Sample } from "../../local/sample";
import { type Postgres, startPostgres } from "../../local/setup/postgres";
import { expectFailure, jsonOf, RUN_TIMEOUT_MS, startCli, temporaryFolder } from "./cli";

jest.setTimeout(RUN_TIMEOUT_MS);

const folder = temporaryFolder();
const landing = join(folder, "sap");
let postgres: Postgres;
let sample: Sample;

const start = (...args: string[]) => startCli([...args, "--warehouse", "lake", "--json"], folder);

function startMain(input: object = {}, warehouse = "lake") {
  const places = ["--landing", landing, "--warehouse", warehouse, "--pg", `${postgres.url}?sslmode=require`];
  const json = JSON.stringify({ as_of: sample.asOf, ...input });
  return startCli(["run", "main", ...places, "--sync", "--input", json, "--json"], folder);
}

async function expectRightRows({ tables }: RunSummary): Promise<void> {
  const sources = { landing, pg: postgres.url, asOf: sample.asOf };
  await expect(checkResults(sources, { tables, synced: postgres.url })).resolves.toBeUndefined();
}

/** The process id and command line of each living member of a process group. */
function processesIn(group: number): { pid: number; command: string }[] {
  const listing = execFileSync("ps", ["-Aww", "-o", "pgid=,pid=,stat=,args="], { encoding: "utf8" });
  const rows = listing.split("\n").map((line) => line.trim().split(/\s+/));
  return rows
    .filter(([pgid, , state]) => Number(pgid) === group && !state?.startsWith("Z"))
    .map(([, pid, , ...words]) => ({ pid: Number(pid), command: words.join(" ") }));
}

beforeAll(async () => {
  postgres = await startPostgres({ tls: true });
  sample = await createSample({ rows: 2_000, landing, databases: [postgres.url] });
  await jsonOf(startMain());
});
afterAll(() => postgres.stop());

test("after kill -9 of a first load, the next run needs no clean-up and ends at the right rows", async () => {
  const killed = startMain({}, "new lake");
  await killed.says(/Ingest.* succeeded/);
  process.kill(-killed.pid, "SIGKILL");
  await killed.finished;
  await expectRightRows(await jsonOf(startMain({}, "new lake")));
});

test("of two runs at once, the second says that it waits, and then finds nothing left to do", async () => {
  await sample.nextNight(0.01);
  const first = startMain();
  await first.says(/started/);
  const second = startMain();
  await second.says(/Another run is using .*lake/);
  const [busy, idle] = await Promise.all([jsonOf(first), jsonOf(second)]);
  expect([busy, idle].map(({ tables }) => tables.tract_producer_year.path === "idle")).toEqual([false, true]);
  await expectRightRows(idle);
});

test("Ctrl-C ends every process, none of whose arguments held the password", async () => {
  const run = startMain();
  await run.says(/started/);
  const children = processesIn(run.pid).filter(({ pid }) => pid !== run.pid);
  expect(children.map(({ command }) => command.includes(new URL(postgres.url).password))).toEqual([false, false]);
  process.kill(-run.pid, "SIGINT");
  await expectFailure(run, 130, /Interrupted/);
  expect(processesIn(run.pid)).toEqual([]);
});

test("the worker and the JVM end when the command alone is killed", async () => {
  const run = startMain();
  await run.says(/started/);
  process.kill(run.pid, "SIGKILL");
  await run.finished;
  while (processesIn(run.pid).length > 0) await sleep(100);
  expect(readdirSync(join(folder, "lake", "_athenafarm"))).not.toContain("spark");
});

test("a JVM that is killed fails the run", async () => {
  const run = startMain();
  await run.says(/started/);
  const jvm = processesIn(run.pid).find(
    ({ command }) => !command.includes("worker.py") && command.includes("PythonGatewayServer"),
  );
  process.kill(jvm?.pid as number, "SIGKILL");
  await expectFailure(run, 1, /The worker ended before its work did/);
});

test("a step that runs past its time limit fails the run by name, and has a log of its own", async () => {
  const [job, config] = ["Ingest-SSS-Farmrecords", join(folder, "waiting.json")];
  writeFileSync(
    config,
    JSON.stringify({ deployEnv: "DEV", landing: { marker: "_NEVER" }, jobs: { [job]: { timeoutMinutes: 1 } } }),
  );
  const places = ["--landing", landing, "--warehouse", "late", "--pg", postgres.url, "--config", config];
  const run = startCli(["run", "main", ...places, "--json"], folder);
  expect(await expectFailure(run, 1, /ran past its time limit/)).toMatchObject({ failedJob: job });
  expect(processesIn(run.pid)).toEqual([]);
  const { stdout } = await startCli(["logs", "--warehouse", "late"], folder).finished;
  expect([stdout.includes(`[${job}] `), stdout.includes("[Ingest-PG")]).toEqual([true, false]);
});

test("with a Glue run for each step, a night gives the same rows", async () => {
  const config = join(folder, "each.json");
  writeFileSync(config, JSON.stringify({ deployEnv: "DEV", glueRuns: "each" }));
  const places = ["--landing", landing, "--warehouse", "each", "--pg", postgres.url, "--config", config];
  const input = JSON.stringify({ as_of: sample.asOf });
  await expectRightRows(
    await jsonOf(startCli(["run", "main", ...places, "--sync", "--input", input, "--json"], folder)),
  );
});

test("maintenance reports every table, and leaves the rows as they were", async () => {
  const { maintenance } = await jsonOf(start("run", "maintenance", "--input", '{"snapshot_retention_hours": 0}'));
  expect(maintenance["athenafarm_dev_gold.tract_producer_year"].filesAfter).toBeGreaterThan(0);
  expect(new Set(Object.keys(maintenance).map((name) => name.split(".")[0])).size).toBe(4);
  await expectRightRows(await jsonOf(startMain()));
});

test("a job runs alone with its Glue arguments, and prints its report", async () => {
  const job = "Transform-Farm-Producer-Year";
  const report = await jsonOf(
    start("job", job, "--env", "dev", "--as_of", sample.asOf, "--full_load=true", "--run_id", "by-hand"),
  );
  const tables = { farm_producer_year: { path: "whole", inserted: 0 } };
  expect(report).toMatchObject({ status: "SUCCEEDED", job, runId: "by-hand", tables });
});

test("a missing period fails with one message", async () => {
  await expectFailure(startMain({ as_of: "2090-01-01" }), 1, /2090/);
});

test("an unreachable database fails with one message, and no password", async () => {
  await postgres.stop();
  const summary = await expectFailure(startMain(), 1, new RegExp(`127.0.0.1:${postgres.port}`)).finally(postgres.start);
  expect(JSON.stringify(summary)).not.toContain(new URL(postgres.url).password);
});

test("a missing column fails with one message", async () => {
  const file = join(landing, readdirSync(landing).find((name) => /^ibst$/i.test(name)) as string, "late.csv");
  writeFileSync(file, "ibase,parent,instance\n1,0,1\n");
  await expectFailure(startMain(), 1, /late\.csv.*valto/).finally(() => rmSync(file));
});
