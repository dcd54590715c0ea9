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
import { readTimeline } from "../../common/aws/reports";
import { packagePath } from "../../common/paths";
import type { ExecutionContext, MachineState } from "../../common/pipeline/execution";
import { ALL_JOBS, type JobName, MAIN_STAGES, MAIN_STEPS, PIPELINE, TRANSFORMS } from "../../common/pipeline/jobs";
import { stepsOf } from "../../common/pipeline/progress";
import { type RunSummary, STATE_FOLDER } from "../../common/pipeline/report";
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
import { type MainRun, runDeployedMain } from "./main-host";
import { invoke, startTask } from "./node-hosts";
import { copyProject } from "./project";

jest.setTimeout(30 * 60_000);

// Terraform would read this as code.
const MARKER = "_DONE${day}%{x}$${y}";
const PUSHED_CRONTAB = "0 0 1 1 * pushed Maintenance\n";
const TOKEN = "a-token-that-is-long-enough-0123456789";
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

/** Runs all of Main, and checks gold and, if it syncs, PostgreSQL. */
async function runMain(glueRuns: MainRun["glueRuns"], name: string, engine: string, syncs = true): Promise<RunSummary> {
  const input = { as_of: sample.asOf, engine, skip_rds_sync: !syncs, force: "sync_changes" };
  const { arn } = (await startMain()).execution;
  const summary = await runDeployedMain(deployment, glue, scratch, { glueRuns, arn, name, input });
  const steps = MAIN_STEPS.filter((step) => step !== (syncs ? MAIN_STAGES.publish : MAIN_STAGES.sync));
  const started = glue.runs.filter(({ runId }) => runId === summary.runId).map(({ job }) => job);
  expect(started).toEqual(glueRuns === "one" ? [PIPELINE] : steps);
  expect(summary).toMatchObject({ publication: "published", jobs: steps.map((job) => ({ job, status: "SUCCEEDED" })) });
  await checkResults(sources(), { tables: summary.tables, ...(syncs && { synced: postgres.url }) });
  return summary;
}

const loadFirstNight = lazy(async () => {
  const summary = await runMain("one", "first", "auto");
  expect(summary).toMatchObject({ status: "SUCCEEDED", notified: true, engine: "duckdb" });
  expect(summary.tables.tract_producer_year?.rows).toBeGreaterThan(200);
  expect(summary.models?.producers_per_farm?.rows).toBeGreaterThan(0);
  expect(summary.checks).toMatchObject({ farm_has_producers: { rows: 0 } });
  expect(deployment.moto.calls.filter(({ wasReset }) => wasReset).length).toBeGreaterThan(10);
  const steps = stepsOf(await readTimeline(String(summary.reportsUri), "us-east-1"));
  expect(steps).toMatchObject(summary.jobs.map(({ job }) => ({ name: job, state: "succeeded" })));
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
  await runOneNight();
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

async function deliverNextNight(): Promise<void> {
  await sample.nextNight(0.05);
  await deliver();
}

/** The calls that Pipeline made. */
const runOneNight = lazy(async () => {
  await loadFirstNight();
  await deliverNextNight();
  const { tables, runId } = await runMain("one", "night", "auto");
  expect(tables.tract_producer_year?.path).toBe("incremental");
  return glue.runs
    .filter((run) => run.runId === runId)
    .flatMap(({ calls }) => calls.filter(({ wasReset }) => !wasReset));
});

test("over all the steps of a night, Pipeline fetches no landing or data file twice, and none that it wrote", async () => {
  const calls = await runOneNight();
  const fetched = fetchedWhole(calls);
  const written = calls.filter(({ method }) => method === "PUT").map(({ url }) => decodeURIComponent(url.pathname));
  expect(fetched.filter((path, index) => fetched.indexOf(path) < index || written.includes(path))).toEqual([]);
  const buckets = fetched.map((path) => path.split("/")[1]);
  expect(new Set(buckets)).toEqual(new Set([deployment.places.landing.bucket, deployment.places.warehouse.bucket]));
});

test("a night makes about as many requests, and moves about as many bytes, as the manual says", async () => {
  const calls = await runOneNight();
  const toS3 = calls.filter(({ service }) => service === "s3");
  const isWrite = ({ method }: AwsCall): boolean => method !== "GET" && method !== "HEAD";
  const isListing = ({ url }: AwsCall): boolean => url.searchParams.has("list-type");
  const counted = {
    "Reads from S3": toS3.filter((call) => !isWrite(call) && !isListing(call)).length,
    "Listings of S3": toS3.filter(isListing).length,
    "Writes and deletions in S3": toS3.filter(isWrite).length,
    "Calls to Glue's catalog": calls.filter(({ service }) => service === "glue").length,
    "Kilobytes fetched from S3": toS3.reduce((sum, call) => sum + Number(call.receivedBytes), 0) / 1000,
    "Kilobytes sent to S3": toS3.reduce((sum, call) => sum + call.sentBytes, 0) / 1000,
  };
  const manual = await readFile(packagePath("docs", "cost.md"), "utf8");
  const stated = (name: string): number =>
    Number(new RegExp(`\\| ${name} +\\| +([\\d,]+) `).exec(manual)?.[1]?.replace(",", ""));
  const wrong = Object.entries(counted).filter(([name, count]) => !(Math.abs(count / stated(name) - 1) < 0.25));
  expect(wrong).toEqual([]);
});

const runNightOnDuckdb = lazy(async () => {
  await runOneNight();
  await deliverNextNight();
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

async function emptyWarehouse(): Promise<void> {
  for (const DatabaseName of MAIN_LAYERS.map(deployment.names.database)) {
    const { TableList = [] } = await deployment.glue.send(new GetTablesCommand({ DatabaseName }));
    for (const { Name } of TableList) await deployment.glue.send(new DeleteTableCommand({ DatabaseName, Name }));
  }
  const folders = ["checkpoints", "changes", "publications", "reports"];
  const state = folders.map((name) => deployment.places.warehouse.at(`${STATE_FOLDER}/${name}`));
  for (const folder of [...state, ...MAIN_LAYERS.map(deployment.places.database)]) {
    for (const key of await deployment.keys(folder)) await deployment.delete({ ...folder, key });
  }
}

/** A first load that ends with Publish, and a night that syncs. */
const loadAndNight = (glueRuns: MainRun["glueRuns"], engine: string) =>
  lazy(async () => {
    for (const step of [runDoctor, runMaintenance, runNightOnDuckdb]) await step();
    await emptyWarehouse();
    const first = await runMain(glueRuns, `${glueRuns}-${engine}-first`, engine, false);
    const tracts = first.tables.tract_producer_year;
    expect([first.engine, tracts]).toMatchObject([engine, { path: "whole", inserted: tracts?.rows }]);
    await deliverNextNight();
    const night = await runMain(glueRuns, `${glueRuns}-${engine}-night`, engine);
    expect([night.engine, night.tables.tract_producer_year?.path]).toEqual([engine, "incremental"]);
  });

const OTHER_WAYS = {
  "each step's own job, on DuckDB,": loadAndNight("each", "duckdb"),
  "Pipeline, on Spark,": loadAndNight("one", "spark"),
  "each step's own job, on Spark,": loadAndNight("each", "spark"),
};

test.each(Object.entries(OTHER_WAYS))("%s does a first load, and follows a night's changes", (_, run) => run());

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
  for (const step of [...Object.values(OTHER_WAYS), runOtherJobs, runScheduler]) await step();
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
    ["Iceberg-Maintenance", "Operate", PIPELINE, ...TRANSFORMS, MAIN_STAGES.sync, MAIN_STAGES.publish]
      .sort()
      .map(deployment.names.job),
  );
});
