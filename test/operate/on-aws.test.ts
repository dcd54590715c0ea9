/** The emulator runs neither our machines nor our jobs, so a small server here answers for them. S3 is part of it. */
import { once } from "node:events";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { expectFailure, jsonOf, startCli, temporaryFolder } from "../pipeline/cli";

jest.setTimeout(120_000);

type Body = Record<string, never>;

const folder = temporaryFolder();
const PREFIX = "FSA-PROD-ATHENAFARM";
const SUMMARY = { version: 1, status: "SUCCEEDED", tables: {}, sync: null, jobs: [], warnings: [], seconds: 61 };
const FAILURE = { ...SUMMARY, status: "FAILED", failedJob: "Ingest-SSS-Farmrecords", error: "No IBIB." };
const since = { runId: "night-2", at: "2026-10-02T06:00:00Z", isExact: true };
const CALLER = "arn:aws:sts::123456789012:assumed-role/engineer/ana";
const FAILED_RUN = "20261002T060000Z-nightly-2";

let objects: Map<string, string>;
let handlers: Record<string, (body: Body) => object>;
let calls: [action: string, body: Body][];

const sent = (action: string) => calls.filter(([name]) => name === action).map(([, body]) => body);
const refusal = (__type: string) => ({ __type, message: __type });
const putReport = (runId: string, job: string, report: object) =>
  objects.set(`w/_athenafarm/reports/${runId}/${job}/jr.json`, JSON.stringify({ version: 1, job, runId, ...report }));

function s3({ pathname, searchParams }: URL): string | undefined {
  const prefix = searchParams.get("prefix");
  if (prefix === null) return objects.get(decodeURIComponent(pathname.slice("/lake/".length)));
  const keys = [...objects.keys()].filter((key) => key.startsWith(prefix));
  const entry = (key: string) =>
    `<Contents><Key>${key}</Key><LastModified>2026-10-01T00:00:00Z</LastModified></Contents>`;
  return `<ListBucketResult>${keys.map(entry).join("")}</ListBucketResult>`;
}

const server = createServer(async (request, response) => {
  const action = String(request.headers["x-amz-target"]).split(".")[1];
  if (request.method === "DELETE") objects.delete(request.url?.replace(/^\/lake\/|\?.*/g, "") ?? "");
  if (!action && request.method === "POST")
    return response.end(`<R><GetCallerIdentityResult><Arn>${CALLER}</Arn></GetCallerIdentityResult></R>`);
  if (!action) {
    const found = s3(new URL(`http://127.0.0.1${request.url}`));
    if (found !== undefined || request.method !== "GET") return response.end(found);
    return response.writeHead(404).end("<Error><Code>NoSuchKey</Code></Error>");
  }
  const body = (await json(request)) as Body;
  calls.push([action, body]);
  const answer = handlers[action]?.(body) ?? refusal("UnknownOperationException");
  response.writeHead("__type" in answer ? 400 : 200).end(JSON.stringify(answer));
});

function start(line: string) {
  const AWS_ENDPOINT_URL = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  // The region must come from the config.
  return startCli([...line.split(" "), "--env", "prod"], folder, { AWS_ENDPOINT_URL, AWS_REGION: undefined });
}

/** Glue takes the job, which leaves this report. */
function jobEnds(state: string, report?: object): void {
  handlers.StartJobRun = ({ Arguments }) => {
    const runId = String(Arguments?.["--run_id"]);
    if (report) putReport(runId, "Operate", report);
    const { file } = JSON.parse(atob(String(Arguments?.["--request"])));
    if (file) objects.set(`w/_athenafarm/reports/${runId}/${file}`, '"reason"\r\n');
    return { JobRunId: "jr" };
  };
  handlers.GetJobRun = () => ({ JobRun: { JobRunState: state, ErrorMessage: "Out of memory." } });
}

function hasHistory(): void {
  const executions = [
    { machine: "Main", name: "nightly-1", day: 1, status: "SUCCEEDED", output: JSON.stringify(SUMMARY) },
    { machine: "Main", name: "nightly-2", day: 2, status: "FAILED", cause: JSON.stringify(FAILURE) },
    { machine: "Maintenance", name: "weekly", day: 3, status: "RUNNING" },
  ].map((each) => ({ ...each, executionArn: each.name, startDate: Date.UTC(2026, 9, each.day, 6) / 1000 }));
  handlers.ListExecutions = ({ stateMachineArn }) => ({
    executions: executions.filter(({ machine }) => String(stateMachineArn).endsWith(`${PREFIX}-${machine}`)),
  });
  handlers.DescribeExecution = ({ executionArn }) => ({ ...executions.find(({ name }) => name === executionArn) });
}

beforeAll(async () => {
  mkdirSync(join(folder, "config"));
  const config = { deployEnv: "PROD", accountId: "123456789012", icebergWarehouse: "s3://lake/w" };
  writeFileSync(join(folder, "config", "prod.json"), JSON.stringify(config));
  await once(server.listen(0, "127.0.0.1"), "listening");
});
beforeEach(() => void ([objects, handlers, calls] = [new Map(), {}, []]));
afterAll(() => server.close());

test("runs lists all machines' executions, newest first, and shows one with its reports", async () => {
  hasHistory();
  putReport(FAILED_RUN, "Ingest-SSS-Farmrecords", { status: "FAILED" });
  expect(await jsonOf(start("runs --limit 2 --json"))).toMatchObject([
    { runId: "20261003T060000Z-weekly", machine: "Maintenance", status: "RUNNING" },
    { runId: FAILED_RUN, machine: "Main", status: "FAILED", seconds: 61 },
  ]);
  expect(await jsonOf(start("runs nightly-2 --json"))).toMatchObject({
    error: "No IBIB.",
    reports: [{ job: "Ingest-SSS-Farmrecords" }],
  });
  await expectFailure(start("runs nightly-9 --json"), 2, /no run "nightly-9".*athenafarm runs --env prod/);
});

test.each<[string, string[] | undefined]>([
  ["jr_1", ["jr_1", "jr_1_g-executor"]],
  ["jr_1-driver", ["jr_1-1", "jr_1-driver"]],
  ["jr_1.unforeseen", ["jr_1.unforeseen"]],
  ["jr_1-driver", undefined],
])("logs puts the cause above the stream %s, listed as %j, and reads past an empty page", async (stream, listed) => {
  hasHistory();
  const attempts = [
    { Id: "other", Arguments: { "--run_id": "later" } },
    { Id: "jr_1", Arguments: { "--run_id": FAILED_RUN } },
  ];
  handlers.GetJobRuns = () => ({ JobRuns: attempts });
  const pages: Record<string, object> = {
    undefined: { events: [{ message: "last\n" }], nextBackwardToken: "b1" },
    b1: { events: [], nextBackwardToken: "b2" },
    b2: { events: [{ message: "first\nsecond" }], nextBackwardToken: "b2" },
  };
  handlers.DescribeLogStreams = () =>
    listed ? { logStreams: listed.map((logStreamName) => ({ logStreamName })) } : refusal("AccessDeniedException");
  handlers.GetLogEvents = ({ logGroupName, logStreamName, nextToken }) =>
    (String(logGroupName).endsWith("/output") &&
      (listed ?? [stream]).includes(String(logStreamName)) &&
      pages[String(nextToken)]) ||
    refusal("ResourceNotFoundException");
  expect((await start("logs --lines 2").finished).stdout).toBe(
    `Ingest-SSS-Farmrecords failed: No IBIB.\nRun ${FAILED_RUN}\n\n` +
      `The end of /aws-glue/jobs/${PREFIX}-Ingest-SSS-Farmrecords/output ${stream}\nsecond\nlast\n`,
  );
});

test("of a run in one Glue job, runs shows each step so far, and logs a step's own lines", async () => {
  hasHistory();
  const events = [
    { event: "started", step: "Ingest-PG-CDC-Targets", at: 0 },
    { event: "started", step: "Ingest-SSS-Farmrecords", at: 0 },
    { event: "succeeded", step: "Ingest-PG-CDC-Targets", at: 4000, seconds: 4 },
  ];
  const timeline = "w/_athenafarm/reports/20261003T060000Z-weekly/Pipeline.timeline";
  objects.set(timeline, JSON.stringify({ version: 1, events }));
  expect((await start("runs weekly").finished).stdout).toMatch(/CDC-Targets +succeeded +4.0 s\n.*Farmrecords +running/);

  const attempt = { Id: "jr_1", Arguments: { "--run_id": FAILED_RUN } };
  handlers.GetJobRuns = ({ JobName }) => ({ JobRuns: JobName === `${PREFIX}-Pipeline` ? [attempt] : [] });
  handlers.DescribeLogStreams = ({ logGroupName }) => ({
    logStreams: String(logGroupName).endsWith("/output") ? [{ logStreamName: "jr_1" }] : [],
  });
  const message = "[Ingest-SSS-Farmrecords] mine\n[Ingest-PG-CDC-Targets] theirs\nof the JVM";
  handlers.GetLogEvents = () => ({ events: [{ message }] });
  expect(await jsonOf(start("logs --json"))).toMatchObject({
    logs: [
      {
        source: `/aws-glue/jobs/${PREFIX}-Pipeline/output jr_1`,
        lines: ["[Ingest-SSS-Farmrecords] mine", "of the JVM"],
      },
    ],
  });
});

test("a question goes straight to Glue, waits for the job to be free, and is answered by the report", async () => {
  const answer = { year: 2026, tables: {} };
  jobEnds("SUCCEEDED", { answer });
  const { StartJobRun } = handlers;
  handlers.StartJobRun = (body) =>
    (sent("StartJobRun").length > 1 && StartJobRun?.(body)) || refusal("ConcurrentRunsExceededException");
  expect(await jsonOf(start("why --state ia --county 1 --farm 7 --as-of 2026-03-01 --json"))).toEqual(answer);
  expect(sent("StartJobRun")[1]).toMatchObject({
    JobName: `${PREFIX}-Operate`,
    Arguments: {
      "--action": "why",
      "--request": btoa('{"state":"19","county":"1","farm":"7"}'),
      "--as_of": "2026-03-01",
    },
  });
});

test("rejects takes the file that the job wrote, and leaves no copy", async () => {
  objects.set("w/_athenafarm/reports/earlier/diff.csv", "");
  const office = { table: "farm_producer_year", reason: "unknown_office", state: "19" };
  const counts = [3, 2].map((count) => ({ ...office, county: `00${count}`, count }));
  jobEnds("SUCCEEDED", { answer: { year: 2027, counts } });
  expect(await jsonOf(start("rejects --csv out.csv --json"))).toMatchObject({
    total: 5,
    byReason: [{ reason: "unknown_office", count: 5 }],
    byOffice: counts,
  });
  expect(readFileSync(join(folder, "out.csv"), "utf8")).toBe('"reason"\r\n');
  expect([...objects.keys()]).toEqual([expect.stringMatching(/Operate\/jr.json$/)]);
});

test("runs shows the whole message, which only the job's report has", async () => {
  const error = { kind: "data", message: "Customer 42 is bad.", publicMessage: "Customer [hidden] is bad." };
  const summary = { ...FAILURE, isPublic: true, runId: FAILED_RUN, headline: "Main", error: error.publicMessage };
  hasHistory();
  handlers.DescribeExecution = () => ({ status: "FAILED", cause: JSON.stringify(summary) });
  putReport(FAILED_RUN, FAILURE.failedJob, { warnings: [], error });
  expect(await jsonOf(start("runs nightly-2 --json"))).toMatchObject({
    error: error.message,
    headline: `Main FAILED in ${FAILURE.failedJob}: ${error.message}`,
  });
});

test.each<[string, object, string[]]>([
  [
    "diff",
    {
      label: "program year",
      year: 2027,
      tables: {
        farms: {
          inserted: 0,
          updated: 1200,
          agreed: 5,
          columns: { name: 1200 },
          samples: [{ change: "updated", id: 7, column: "name", postgres: "A\x1b[2J", gold: null }],
        },
      },
    },
    ["farms: a sync would leave 1,200 updated", "name 1,200", "name A\\x1b[2J NULL 7"],
  ],
  [
    "changes",
    {
      runId: "night-2",
      startedAt: "2026-10-02T06:00:00Z",
      tables: {
        farms: {
          ...{ inserted: 1, updated: 2, deleted: 0, columns: { name: 2 } },
          offices: [{ state: "19", county: "001", inserted: 1, updated: 2, deleted: 0 }],
          samples: [{ change: "updated", column: "name", old: "A\x1b", new: null }],
        },
      },
    },
    ["Run night-2, on 2026-10-02, changed 3 rows of gold.", "name 2 A\\x1b NULL", "19-001 1 2 0"],
  ],
  [
    "rejects",
    { year: 2027, counts: [{ table: "farms", reason: "bad_number", state: null, county: "001", count: 2, since }] },
    ["Program year 2027 has 2 rejects.", "farms bad_number NULL 001 2 2026-10-02"],
  ],
  [
    "rollback",
    { runs: [{ runId: "night-1", year: 2027, tables: { farms: { rows: 5, rejected: { a: 1, b: 2 } } } }] },
    ["night-1 2027 5 3", "To put gold back to one of them: athenafarm rollback RUN --env prod"],
  ],
])("%s puts its answer into tables, with control characters escaped", async (command, answer, lines) => {
  jobEnds("SUCCEEDED", { answer });
  const { stdout } = await start(command).finished;
  expect(stdout.replace(/ +/g, " ").split("\n")).toEqual(expect.arrayContaining(lines));
});

test.each([
  [0, 0],
  [1, 1],
])("diff --exit-code with %i rows to deactivate exits with %i, and still answers", async (deactivated, code) => {
  const answer = { year: 2027, tables: { farms: { inserted: 0, updated: 0, deleted: 0, deactivated, agreed: 5 } } };
  jobEnds("SUCCEEDED", { answer });
  const finished = await start("diff --exit-code --ignore a,b --ignore c --json").finished;
  expect([finished.code, JSON.parse(finished.stdout)]).toEqual([code, answer]);
  expect(sent("StartJobRun")).toMatchObject([
    { Arguments: { "--request": btoa('{"samples":3,"ignore":["a","b","c"]}') } },
  ]);
});

test("a dry run of a rollback is a question, and starts no execution", async () => {
  const postgres = { farms: { inserted: 0, updated: 2, deleted: 1, deactivated: 0 } };
  jobEnds("SUCCEEDED", { answer: { restored: { runId: "night-1" }, gold: {}, postgres } });
  expect((await start("rollback night-1 --sync --exact --dry-run").finished).stdout).toMatch(/^farms +0 +2 +1 +0$/m);
  expect(calls.map(([action]) => action)).toEqual(["StartJobRun", "GetJobRun"]);
});

test("a job's failure is shown with its own message, or with Glue's if it left no report", async () => {
  jobEnds("FAILED", { error: { kind: "data", message: "Run Main first." } });
  await expectFailure(start("diff --json"), 1, /^Run Main first.$/);
  jobEnds("FAILED");
  await expectFailure(start("diff --json"), 1, /ended as FAILED. Out of memory. It left no report/);
});

test("doctor fails on the job's findings", async () => {
  const finding = { subject: "PostgreSQL farm", level: "failure", found: "No right.", fix: "GRANT;" };
  jobEnds("SUCCEEDED", { answer: { findings: [finding] } });
  const { code, stdout } = await start("doctor").finished;
  expect([code, stdout]).toEqual([1, expect.stringMatching(/^failure +PostgreSQL farm: No right.\n +Fix: GRANT;$/m)]);
});

test("if its job gives no answer, doctor says what went unchecked and where the logs are", async () => {
  jobEnds("FAILED");
  const { code, stdout } = await start("doctor").finished;
  const fix = /left no report.*\n +Fix: The landing zone and PostgreSQL were not checked.* below \/\S+Operate in/;
  expect([code, stdout]).toEqual([1, expect.stringMatching(fix)]);
});

test("Ctrl-C stops a question's Glue run", async () => {
  jobEnds("RUNNING");
  handlers.BatchStopJobRun = () => ({});
  const command = start("diff --json");
  await command.says(/started/);
  process.kill(command.pid, "SIGINT");
  await expectFailure(command, 130, /Interrupted/);
  expect(sent("BatchStopJobRun")).toEqual([{ JobName: `${PREFIX}-Operate`, JobRunIds: ["jr"] }]);
});

test("a rollback, and the sync after it, go through the machine that takes the lease", async () => {
  const sync = { farm_producer_year: { inserted: 1 } };
  const summaries = [{ runId: "undo", warnings: ["Mind the landing zone."] }, { sync }];
  handlers.StartExecution = () => ({ executionArn: "arn" });
  handlers.GetExecutionHistory = () => {
    const output = JSON.stringify({ ...SUMMARY, ...summaries.shift() });
    return { events: [{ type: "ExecutionSucceeded", timestamp: 1, executionSucceededEventDetails: { output } }] };
  };
  putReport("undo", "Operate", { answer: { runId: "night-1" } });
  expect(await jsonOf(start("rollback night-1 --sync --force sync_changes --json"))).toMatchObject({
    restored: { runId: "night-1" },
    sync,
    warnings: ["Mind the landing zone."],
  });
  expect(sent("StartExecution").map(({ stateMachineArn, input }) => [stateMachineArn, JSON.parse(`${input}`)])).toEqual(
    [
      [expect.stringMatching(/-Job$/), { job: "Operate", action: "rollback", request: '{"run":"night-1"}' }],
      [expect.stringMatching(/-Job$/), { job: "Sync-Iceberg-To-RDS", force: "sync_changes" }],
    ],
  );
});

test("a correction takes the lease and names its caller, and its dry run is a question", async () => {
  const samples = [{ change: "deleted", order_id: 7, column: null, old: null, new: null }];
  const orders = { inserted: 0, updated: 0, deleted: 1, columns: {}, samples };
  const answer = { label: "period", year: 2026, gold: { orders }, postgres: null };
  const line = "correct --as-of 2026-09-30 --where order_id=7 --force row_loss";
  jobEnds("SUCCEEDED", { answer: { ...answer, stop: "Guard old_period: too wide." } });
  const { stdout } = await start(`${line} --dry-run`).finished;
  expect(stdout).toMatch(/period 2026 would change 1 row.*^deleted +7$.*would be stopped. Guard old_period/ms);
  expect(calls.map(([action]) => action)).toEqual(["StartJobRun", "GetJobRun"]);

  const output = JSON.stringify({ ...SUMMARY, runId: "mend" });
  handlers.StartExecution = () => ({ executionArn: "arn" });
  handlers.GetExecutionHistory = () => ({
    events: [{ type: "ExecutionSucceeded", timestamp: 1, executionSucceededEventDetails: { output } }],
  });
  putReport("mend", "Operate", { answer: { ...answer, before: "night-1" } });
  expect((await start(`${line} --reason appeal`).finished).stdout).toContain("athenafarm rollback night-1 --env prod");
  const { request, ...input } = JSON.parse(`${sent("StartExecution")[0]?.input}`);
  expect([input, JSON.parse(request)]).toEqual([
    { job: "Operate", action: "correct", as_of: "2026-09-30", force: "row_loss" },
    { where: "order_id=7", reason: "appeal", user: CALLER },
  ]);
});

test("sql asks the deployed job for the rows that a stopped run holds", async () => {
  jobEnds("SUCCEEDED", { answer: { columns: ["n"], rows: [{ n: 999 }], hasMore: false, heldBy: "refused" } });
  const { code, stdout, stderr } = await start("sql SELECT/**/n/**/FROM/**/lines --held").finished;
  expect([code, stdout]).toEqual([0, expect.stringMatching(/^ *999$/m)]);
  expect(stderr).toContain("what run refused has built and not published");
  const given = Object(sent("StartJobRun")[0]?.Arguments);
  const request = JSON.parse(Buffer.from(given["--request"], "base64").toString());
  expect([given["--action"], request]).toMatchObject(["sql", { query: "SELECT/**/n/**/FROM/**/lines", held: true }]);
});
