/** A fresh deploy to the emulator, whose uploaded Lambdas, jobs and scheduler then run. */
import { createHash } from "node:crypto";
import { mkdir, mkdtemp, readdir, readFile, rm, stat, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { basename, dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { DeleteTableCommand, GetTablesCommand } from "@aws-sdk/client-glue";
import { CreateBucketCommand } from "@aws-sdk/client-s3";
import { CreateSecretCommand, PutSecretValueCommand } from "@aws-sdk/client-secrets-manager";
import { ListExecutionsCommand, StopExecutionCommand } from "@aws-sdk/client-sfn";
import { DuckDBInstance } from "@duckdb/node-api";
import type { ExecutionContext, MachineState } from "../../common/pipeline/execution";
import { ALL_JOBS, type JobName, MAIN_JOBS, MAIN_STAGES, MODELS_JOB } from "../../common/pipeline/jobs";
import { type JobReport, type RunSummary, STATE_FOLDER } from "../../common/pipeline/report";
import { fileNameOf, WHEELS } from "../../common/pipeline/wheels";
import { s3Place } from "../../config/places";
import type { Statement } from "../../config/policies/grants";
import { checkResults, createSample, type Sample } from "../../local/sample";
import { withClient } from "../../local/sample/workbench";
import { type Postgres, startPostgres } from "../../local/setup/postgres";
import { lazy } from "../support/lazy";
import { type AwsCall, startMoto } from "../support/moto";
import { GlueHost } from "./glue-host";
import { isAllowed, type Need, needsOf, needsOfDefinition } from "./iam";
import { Deployment } from "./deployment";
import { invoke, startTask } from "./node-hosts";
import { copyProject } from "./project";

jest.setTimeout(30 * 60_000);

// Terraform would read this as code.
const MARKER = "_DONE${day}%{x}$${y}";
const PUSHED_CRONTAB = "0 0 1 1 * pushed Maintenance\n";
const TOKEN = "a-token-that-is-long-enough-0123456789";
const MAIN = [...MAIN_STAGES.ingest, ...MAIN_STAGES.transform, MODELS_JOB.name, MAIN_STAGES.sync];
const MAIN_LAYERS = ["raw", "ref", "cdc", "gold"] as const;
const OWN = s3Place("s3://own/tables");
const PROJECT_FILES = {
  "models/producers_per_farm.sql": `
    SELECT farm_identifier, COUNT(*) AS producers
    FROM farm_producer_year
    WHERE time_period_identifier = :period
    GROUP BY farm_identifier`,
  "checks/farm_has_producers.sql": "SELECT farm_identifier FROM producers_per_farm WHERE producers < 1",
};

let deployment: Deployment;
let postgres: Postgres;
let glue: GlueHost;
let scratch: string;
let sample: Sample;

const landing = (): string => join(scratch, "landing");
const sources = () => ({ landing: landing(), pg: postgres.url, asOf: sample.asOf });

async function deliver(): Promise<void> {
  for (const key of await deployment.keys(deployment.places.landing))
    await deployment.delete({ ...deployment.places.landing, key });
  for (const path of await readdir(landing(), { recursive: true })) {
    const file = join(landing(), path);
    if ((await stat(file)).isFile()) await deployment.put(deployment.places.landing.at(path), await readFile(file));
  }
  await deployment.put(deployment.places.landing.at(MARKER), "done");
}

/** With the arguments that a state machine would add. */
function runJob(name: JobName, values: MachineState["arguments"]) {
  const inputs = ["run_id" as const, ...ALL_JOBS.filter((job) => job.name === name).flatMap((job) => [...job.inputs])];
  return glue.run(name, Object.fromEntries(inputs.map((input) => [`--${input}`, values[input] ?? "default"])));
}

/** The paths of the landing and table data files that were read to their end from their start. */
function fetchedWhole(calls: readonly AwsCall[]): string[] {
  const { bucket, key } = deployment.places.landing;
  return calls
    .filter(({ wasReset }) => !wasReset)
    .filter(
      ({ service, method, headers }) =>
        service === "s3" && method === "GET" && (headers.range ?? "bytes=0-") === "bytes=0-",
    )
    .map(({ url }) => decodeURIComponent(url.pathname))
    .filter((path) => path.startsWith(`/${bucket}/${key}/`) || /\.db\/[^/]+\/data\//.test(path));
}

async function executionsOf(machine: "Main" | "Maintenance") {
  const command = new ListExecutionsCommand({ stateMachineArn: deployment.places.machineArn(machine) });
  return (await deployment.sfn.send(command)).executions ?? [];
}

async function until(condition: () => Promise<boolean>): Promise<void> {
  for (const end = Date.now() + 180_000; !(await condition().catch(() => false)); await sleep(250)) {
    if (Date.now() > end) throw new Error(`This never came true: ${condition}`);
  }
}

/** Each role's policy, and what each role has needed so far. */
async function rightsAndNeeds() {
  const policies = new Map<string, Statement[]>();
  for (const { role, policy } of await deployment.deployed("aws_iam_role_policy"))
    policies.set(role, JSON.parse(policy).Statement);
  const calls = deployment.moto.calls.filter((call) => !["deployer", "testing"].includes(call.accessKey));
  const asked: [string, Need][] = [
    ...calls.flatMap((call) => needsOf(call).map((need): [string, Need] => [call.accessKey, need])),
    ...(await deployment.deployed("aws_sfn_state_machine")).flatMap(({ role_arn, definition }) =>
      needsOfDefinition(definition).map((need): [string, Need] => [basename(role_arn), need]),
    ),
  ];
  return { policies, asked };
}

async function refusedCalls(): Promise<string[]> {
  const { policies, asked } = await rightsAndNeeds();
  const refused = asked.filter(([role, need]) => !isAllowed(policies.get(role) ?? [], need));
  return [...new Set(refused.map((each) => JSON.stringify(each)))];
}

beforeAll(async () => {
  scratch = await mkdtemp(join(tmpdir(), "athenafarm-hosts-"));
  deployment = new Deployment(await startMoto(), await copyProject(), {
    deployEnv: "DEV",
    tags: { Team: "data" },
    subscribers: [{ protocol: "email", endpoint: "team@example.com" }],
    landing: { marker: MARKER, waitMinutes: 0 },
    trigger: { enabled: true, input: { skip_rds_sync: false } },
    scheduler: { tokenSecretId: "token" },
    models: { producers_per_farm: { key: ["farm_identifier"] } },
    checks: { farm_has_producers: "block" },
    ownTables: {
      extract: {
        outputPath: OWN.at("extracted").uri,
        batches: { default: { addn: { table_name: "ias.addn", min_year: 2020, max_year: 2021, cur: null } } },
      },
      consolidate: {
        sourcePath: OWN.at("small").uri,
        outputPath: OWN.at("days").uri,
        keyColumns: ["id"],
        outputFileCount: 2,
      },
      curate: { sourcePath: OWN.at("events").uri },
    },
  });
  for (const [path, text] of Object.entries(PROJECT_FILES)) {
    const file = join(deployment.project.folder, path);
    await mkdir(dirname(file), { recursive: true });
    await writeFile(file, text);
  }
  glue = new GlueHost(deployment, join(scratch, "glue"));
  postgres = await startPostgres({ tls: true });
  [sample] = await Promise.all([
    createSample({ rows: 300, landing: landing(), databases: [postgres.url] }),
    deployment.cdktf("deploy"),
  ]);

  const { hostname, port, username, password } = new URL(postgres.url);
  const login = {
    edv_postgres_hostname: hostname,
    postgres_port: port,
    edv_postgres_database_name: "postgres",
    edv_postgres_username: username,
    edv_postgres_password: password,
  };
  await deployment.secrets.send(
    new PutSecretValueCommand({ SecretId: deployment.names.secret, SecretString: JSON.stringify(login) }),
  );
  await deployment.secrets.send(new CreateSecretCommand({ Name: "token", SecretString: TOKEN }));
  // The test's own authority joins those that the stack uploaded.
  const bundle = deployment.places.code.at("rds-authorities.pem");
  await deployment.put(bundle, `${await deployment.get(bundle)}\n${await readFile(String(postgres.caFile))}`);
  await deployment.push(PUSHED_CRONTAB);
});

afterAll(async () => {
  await glue?.stop();
  await Promise.all([postgres?.stop(), deployment?.moto.stop(), deployment?.project.remove()]);
  await rm(scratch, { recursive: true, force: true });
});

test("a second diff is empty, though a crontab was pushed since", async () => {
  expect(await deployment.cdktf("diff")).toContain("No changes.");
});

// Several tests need the same costly steps. Each step runs once, for the first test that needs it.
const startMain = lazy(async () => {
  await deliver();
  const event = {
    Records: [{ s3: { object: { key: encodeURIComponent(deployment.places.landing.at(MARKER).key) } } }],
  };
  await invoke(deployment, scratch, "Trigger", event);
  await invoke(deployment, scratch, "Trigger", event);
  const started = await executionsOf("Main");
  expect(started).toHaveLength(1);

  const [arn, name] = [String(started[0]?.executionArn), String(started[0]?.name)];
  const execution: ExecutionContext = {
    machine: "Main",
    arn,
    name,
    startedAt: new Date().toISOString(),
    input: { as_of: sample.asOf },
  };
  const run = await invoke<MachineState>(deployment, scratch, "Begin", execution);
  expect(run.arguments).toMatchObject({ as_of: sample.asOf, full_load: "false" });
  expect(await invoke(deployment, scratch, "Begin", { ...execution, arn: `${arn}-2` })).toEqual({ waitingFor: arn });
  return { execution, run };
});

test("the uploaded trigger starts Main once for a delivery, and the uploaded Begin takes the lease", startMain);

const loadFirstNight = lazy(async () => {
  const { execution, run } = await startMain();
  for (const name of MAIN) await runJob(name, run.arguments);
  const summary = await invoke<RunSummary>(deployment, scratch, "NotifyPipeline", execution);
  expect(summary).toMatchObject({ status: "SUCCEEDED", notified: true, engine: "duckdb" });
  expect(summary.tables.tract_producer_year?.rows).toBeGreaterThan(200);
  expect(summary.models?.producers_per_farm?.rows).toBeGreaterThan(0);
  expect(summary.checks).toMatchObject({ farm_has_producers: { rows: 0 } });
  expect(deployment.moto.calls.filter(({ wasReset }) => wasReset).length).toBeGreaterThan(10);
  await checkResults(sources(), { tables: summary.tables, synced: postgres.url });
});

test(
  "the uploaded jobs give the contract's rows in gold and in PostgreSQL, and the uploaded notifier says so",
  loadFirstNight,
);

test("the wheels that the jobs fetched are the pinned ones", async () => {
  await loadFirstNight();
  for (const wheel of WHEELS) {
    const content = await readFile(join(scratch, "glue", fileNameOf(wheel)));
    expect(createHash("sha256").update(content).digest("hex")).toBe(wheel.sha256);
  }
});

test("the jobs leave no certificate in their working folder, which Glue may not let them write", async () => {
  await loadFirstNight();
  expect((await readdir(join(scratch, "glue"))).filter((name) => name.endsWith(".pem"))).toEqual([]);
});

const runOtherJobs = lazy(async () => {
  await deployment.s3.send(new CreateBucketCommand({ Bucket: OWN.bucket }));
  const run = (job: JobName, more = {}) => runJob(job, { run_id: "own", full_load: "false", ...more });

  const rows = "VALUES (2020, 0.5), (2021, 1), (2022, 2)";
  const table = `CREATE SCHEMA ias; CREATE TABLE ias.addn AS SELECT * FROM (${rows}) AS given (taxyr, area)`;
  await withClient(postgres.url, (client) => client.query(table));
  expect((await run("Extract-Tables")).notes).toContain("1 of 1 tables, 2 rows");
  const extracted = [2020, 2021].map((year) => OWN.at(`extracted/addn/taxyr=${year}/part-0.parquet`).key);
  expect(await deployment.keys(OWN.at("extracted"))).toEqual(extracted);

  const small = join(scratch, "small.parquet");
  const duck = await (await DuckDBInstance.create()).connect();
  await duck.run(`COPY (SELECT n % 40 AS id, n AS updated_at FROM range(50) AS numbers (n)) TO '${small}'`);
  await deployment.put(OWN.at("small/2025/11/02/1.parquet"), await readFile(small));
  const consolidated = await run("Consolidate-Landing", { PARTITION_DATE: "2025-11-02" });
  expect(consolidated.notes?.join()).toContain("records_processed=50, duplicates_removed=10");
  expect(await deployment.keys(OWN.at("days/year=2025/month=11/day=02"))).toHaveLength(2);

  const event = { message_id: "1", idempotency_key: "a", publish_time: "2026-01-10T12:00:00Z", payload: '{"n": 1}' };
  await deployment.put(OWN.at("events/1.jsonl"), `${JSON.stringify(event)}\nnot JSON\n`);
  expect(await run("Curate-Events")).toMatchObject({ rows: 1, errors: 1 });
  expect(await refusedCalls()).toEqual([]);
});

test("the three other jobs run on S3, within their roles' rights", runOtherJobs);

const runDoctor = lazy(async () => {
  await loadFirstNight();
  const report = await glue.run("Operate", { "--action": "doctor", "--request": "{}", "--as_of": sample.asOf });
  expect(report.status).toBe("SUCCEEDED");
});

test("the operator's job reaches the landing zone, the catalog and PostgreSQL", runDoctor);

const runMaintenance = lazy(async () => {
  const { run } = await startMain();
  await loadFirstNight();
  const table = deployment.places.database("gold").at("tract_producer_year");
  const [old, young] = [table.at("data/old.parquet"), table.at("data/young.parquet")];
  await deployment.put(old, "orphan");
  await deployment.moto.age(table.bucket);
  await deployment.put(young, "being written");

  const { maintenance = {} } = await runJob("Iceberg-Maintenance", { ...run.arguments, snapshot_retention_hours: "0" });
  const databases = Object.keys(maintenance).map((name) => name.split(".")[0]);
  expect(databases).toEqual(expect.arrayContaining(MAIN_LAYERS.map(deployment.names.database)));
  expect(await deployment.keys(table)).toContain(young.key);
  expect(await deployment.keys(table)).not.toContain(old.key);
});

test(
  "Maintenance removes an old orphan from S3, and spares a young one though it keeps no old snapshot",
  runMaintenance,
);

const runNightOnDuckdb = lazy(async () => {
  await loadFirstNight();
  await sample.nextNight(0.05);
  await deliver();
  const alone = {
    "--env": "DEV",
    "--iceberg_warehouse": deployment.places.warehouse.uri,
    "--full_load": "false",
    "--conf": "spark.sql.autoBroadcastJoinThreshold=52428800",
  };
  await glue.run("Ingest-SSS-Farmrecords", alone);
  await glue.run("Ingest-PG-Reference-Tables", alone);
  const tracts = await glue.run("Transform-Tract-Producer-Year", { ...alone, "--as_of": sample.asOf });
  const farms = await glue.run("Transform-Farm-Producer-Year", { ...alone, "--as_of": sample.asOf });
  await glue.run("Sync-Iceberg-To-RDS", { ...alone, "--as_of": sample.asOf, "--force": "sync_changes" });
  await glue.stop();
  expect(tracts.tables?.tract_producer_year?.path).toBe("incremental");
  expect(tracts.tables?.tract_producer_year?.updated).toBeGreaterThan(0);
  await checkResults(sources(), { tables: { ...tracts.tables, ...farms.tables }, synced: postgres.url });
});

test("jobs started alone, with a --conf that replaces ours, follow a night's changes", runNightOnDuckdb);

test("jobs run on DuckDB by default, and then fetch no landing or data file twice", async () => {
  await runNightOnDuckdb();
  const runs = glue.runs.filter(
    ({ report }) => MAIN_JOBS.some((name) => name === report.job) && !report.runId.startsWith("on-spark"),
  );
  for (const { report, calls } of runs) {
    const repeated = fetchedWhole(calls).filter((path, index, paths) => paths.indexOf(path) < index);
    expect([report.job, report.engine, repeated]).toEqual([report.job, "duckdb", []]);
  }
  const buckets = runs.flatMap(({ calls }) => fetchedWhole(calls)).map((path) => path.split("/")[1]);
  expect(new Set(buckets)).toEqual(new Set([deployment.places.landing.bucket, deployment.places.warehouse.bucket]));
});

async function emptyWarehouse(): Promise<void> {
  for (const DatabaseName of MAIN_LAYERS.map(deployment.names.database)) {
    const { TableList = [] } = await deployment.glue.send(new GetTablesCommand({ DatabaseName }));
    for (const { Name } of TableList) await deployment.glue.send(new DeleteTableCommand({ DatabaseName, Name }));
  }
  const state = ["checkpoints", "changes"].map((name) => deployment.places.warehouse.at(`${STATE_FOLDER}/${name}`));
  for (const folder of [...state, ...MAIN_LAYERS.map(deployment.places.database)]) {
    for (const key of await deployment.keys(folder)) await deployment.delete({ ...folder, key });
  }
}

/** Runs all of Main on Spark, checks gold and PostgreSQL, and returns the report of the tracts' table. */
async function runMainOnSpark(run_id: string) {
  const values = { ...(await startMain()).run.arguments, run_id, engine: "spark", force: "sync_changes" };
  const reports: JobReport[] = [];
  for (const name of MAIN) reports.push(await runJob(name, values));
  expect(reports.map(({ engine }) => engine)).toEqual(MAIN.map(() => "spark"));
  const transforms = reports.filter(({ job }) => MAIN_STAGES.transform.some((name) => name === job));
  const tables = Object.fromEntries(transforms.flatMap((report) => Object.entries(report.tables ?? {})));
  await checkResults(sources(), { tables, synced: postgres.url });
  return tables.tract_producer_year;
}

const runOnSpark = lazy(async () => {
  for (const step of [runDoctor, runMaintenance, runNightOnDuckdb]) await step();
  await emptyWarehouse();
  const first = await runMainOnSpark("on-spark-first");
  expect(first).toMatchObject({ path: "whole", inserted: first?.rows });
  await sample.nextNight(0.05);
  await deliver();
  expect(await runMainOnSpark("on-spark-night")).toMatchObject({ path: "incremental" });
});

test("with --engine spark, the uploaded jobs do a first load, and follow a night's changes", runOnSpark);

const runScheduler = lazy(async () => {
  const { execution } = await startMain();
  await loadFirstNight();
  // The scheduler would wait for it, and the emulator never ends an execution.
  await deployment.sfn.send(new StopExecutionCommand({ executionArn: execution.arn }));
  const task = await startTask(deployment, join(scratch, "task"));
  try {
    await until(task.isHealthy);
    const request = { method: "POST", headers: { authorization: `Bearer ${TOKEN}` }, body: '{"entry": "pushed"}' };
    await until(async () => (await fetch(`${task.url}/run`, request)).ok);
    await until(async () => (await executionsOf("Maintenance")).length === 1);
    await until(async () =>
      deployment.moto.calls.some((call) => call.service === "monitoring" && call.accessKey !== "deployer"),
    );
    const ledger = "SELECT FROM pg_tables WHERE schemaname = 'athenafarm_dev_scheduler'";
    await until(async () => (await withClient(postgres.url, (client) => client.query(ledger))).rows.length > 0);
    expect(await (await fetch(`${task.url}/status`)).json()).toMatchObject({ ledger: "up" });
  } finally {
    expect(await task.stop()).toBe(0);
  }
});

test("the uploaded scheduler starts with plain node and the task's environment, and starts a run", runScheduler);

test("every call that was made is allowed by the policy of the role that made it", async () => {
  for (const step of [runOnSpark, runOtherJobs, runScheduler]) await step();
  expect(await refusedCalls()).toEqual([]);
  const { policies, asked } = await rightsAndNeeds();

  // These two are used by AWS's own code only.
  const unused = [...policies.keys()].filter((role) => !asked.some(([caller]) => caller === role));
  expect(unused.sort()).toEqual(["Crawler", "SchedulerExecution"].map(deployment.names.of));
  const writeGold = {
    action: "s3:PutObject",
    resource: `arn:aws:s3:::${deployment.places.database("gold").at("x").uri.slice(5)}`,
  };
  const writers = [...policies].filter(([, statements]) => isAllowed(statements, writeGold)).map(([role]) => role);
  expect(writers.sort()).toEqual(
    ["Iceberg-Maintenance", "Operate", MODELS_JOB.name, ...MAIN_STAGES.transform].sort().map(deployment.names.job),
  );
});
