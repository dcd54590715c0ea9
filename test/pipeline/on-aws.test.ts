/** The emulator cannot run our machines, so a small server here plays their histories back. */
import { once } from "node:events";
import { mkdirSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { expectFailure, jsonOf, startCli, temporaryFolder } from "./cli";

jest.setTimeout(120_000);

const folder = temporaryFolder();
const SUMMARY = { version: 1, status: "SUCCEEDED", tables: {}, sync: null, jobs: [], warnings: [], seconds: 1 };

const entered = (name: string, timestamp: number, input = {}) => ({
  timestamp,
  stateEnteredEventDetails: { name, input: JSON.stringify(input) },
});
const exited = (name: string, timestamp: number, output = {}) => ({
  timestamp,
  stateExitedEventDetails: { name, output: JSON.stringify(output) },
});
const ended = (how: string, details: object) => ({
  type: `Execution${how}`,
  timestamp: 99,
  [`execution${how}EventDetails`]: details,
});
const SUCCEEDED = ended("Succeeded", { output: JSON.stringify(SUMMARY) });

/** What each poll adds to the history. */
let polls: object[][];
let history: object[];
let started: unknown[];
/** The same for the timeline of Pipeline's steps. */
const timelinePolls: object[][] = [];
const timeline: object[] = [];

const server = createServer(async (request, response) => {
  if (request.url?.includes("/Pipeline.timeline")) {
    timeline.push(...(timelinePolls.shift() ?? []));
    return response.end(JSON.stringify({ version: 1, events: timeline }));
  }
  const body = await json(request);
  const action = String(request.headers["x-amz-target"]).split(".")[1];
  if (action === "StartExecution") started.push(body);
  if (action === "GetExecutionHistory") history.push(...(polls.shift() ?? []));
  if (JSON.stringify(body).includes("Maintenance")) {
    return response.writeHead(400).end(JSON.stringify({ __type: "StateMachineDoesNotExist", message: "No such" }));
  }
  response.end(JSON.stringify({ executionArn: "arn:run", events: history }));
});

function start(line: string, ...more: object[][]) {
  [polls, history, started] = [more, [], []];
  const AWS_ENDPOINT_URL = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return startCli([...line.split(" "), "--json"], folder, { AWS_ENDPOINT_URL });
}

beforeAll(async () => {
  mkdirSync(join(folder, "config"));
  for (const [name, deployEnv] of Object.entries({ dev: "DEV", live: "PROD" })) {
    writeFileSync(join(folder, "config", `${name}.json`), JSON.stringify({ deployEnv, accountId: "123456789012" }));
  }
  await once(server.listen(0, "127.0.0.1"), "listening");
});
afterAll(() => server.close());

test("starts the execution, shows each step once, and ends with the run's failure", async () => {
  const waiting = entered("WaitForLease", 0, { waitingFor: "arn:other" });
  const cause = JSON.stringify({ ...SUMMARY, status: "FAILED", failedJob: "Ingest", error: "No IBIB." });
  const run = start(
    "run main --env dev --full-load --sync",
    [waiting, waiting, entered("IngestPGCDC", 1), entered("IngestPGRefs", 1), entered("IngestSSS", 31)],
    [exited("IngestPGCDC", 41), entered("IngestPGCDCSucceeded", 41), entered("IngestPGRefsSucceeded", 46)],
    [entered("IngestSSSFailed", 51), exited("IngestSSSFailed", 51), ended("Failed", { cause })],
  );
  await expectFailure(run, 1, /^No IBIB.$/);
  const input = '{"full_load":true,"skip_rds_sync":false}';
  expect(started).toMatchObject([
    { stateMachineArn: "arn:aws:states:us-east-1:123456789012:stateMachine:FSA-DEV-ATHENAFARM-Main", input },
  ]);
  expect((await run.finished).stderr.replace(/ +/g, " ").split("\n\n")[0]?.split("\n")).toEqual([
    "Started arn:run",
    "Waiting for arn:other to end.",
    "Ingest-PG-CDC-Targets started",
    "Ingest-PG-Reference-Tables started",
    "Ingest-SSS-Farmrecords started",
    "Ingest-PG-CDC-Targets succeeded after 40.0 s",
    "Ingest-PG-Reference-Tables succeeded after 45.0 s",
    "Ingest-SSS-Farmrecords failed after 20.0 s",
  ]);
});

test("shows the steps inside Pipeline as its timeline grows", async () => {
  timelinePolls.push(
    [{ event: "started", step: "Publish", at: 50_000 }],
    [{ event: "succeeded", step: "Publish", at: 52_000, seconds: 2 }],
  );
  const run = start(
    "run main --env dev",
    [entered("Pipeline", 1, { reportsUri: "s3://lake/reports/r" })],
    [entered("PipelineSucceeded", 55), SUCCEEDED],
  );
  expect((await run.finished).stderr.replace(/ +/g, " ").split("\n").slice(1, 5)).toEqual([
    "Pipeline started",
    "Publish started",
    "Publish succeeded after 2.0 s",
    "Pipeline succeeded after 54.0 s",
  ]);
});

test.each(["run main --env live --full-load --sync", "job Sync-Iceberg-To-RDS --env live --full_load true"])(
  "%s starts only with consent",
  async (line) => {
    await expectFailure(start(line), 2, /Add --yes/);
    expect(started).toEqual([]);
    expect(await jsonOf(start(`${line} --yes`, [SUCCEEDED]))).toEqual(SUMMARY);
  },
);

test("an execution that was stopped, and so has no summary, is a failure", async () => {
  await expectFailure(
    start("run main --env dev", [ended("Aborted", { cause: "By hand." })]),
    1,
    /was stopped. By hand./,
  );
});

test("a machine that is not deployed is named", async () => {
  await expectFailure(start("run maintenance --env dev"), 1, /Could not start FSA-DEV-ATHENAFARM-Maintenance/);
});

test("Ctrl-C stops following, and says how to stop the run", async () => {
  const run = start("run main --env dev");
  await run.says(/Started/);
  process.kill(run.pid, "SIGINT");
  await expectFailure(run, 130, /goes on in AWS.*stop-execution .*arn:run$/);
});
