import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { CloudWatchClient, ListMetricsCommand } from "@aws-sdk/client-cloudwatch";
import {
  CloudWatchLogsClient,
  CreateLogGroupCommand,
  CreateLogStreamCommand,
  PutLogEventsCommand,
} from "@aws-sdk/client-cloudwatch-logs";
import { CreateJobCommand, GlueClient, StartJobRunCommand } from "@aws-sdk/client-glue";
import { CreateBucketCommand, S3Client } from "@aws-sdk/client-s3";
import { CreateSecretCommand, SecretsManagerClient } from "@aws-sdk/client-secrets-manager";
import { CreateStateMachineCommand, ListExecutionsCommand, SFNClient, StopExecutionCommand } from "@aws-sdk/client-sfn";
import { CreateTopicCommand, SNSClient } from "@aws-sdk/client-sns";
import { MINUTE } from "../../common/durations";
import { runIdOf } from "../../common/pipeline/execution";
import { loadConfig } from "../../config/load";
import { logGroupOfJob } from "../../config/names";
import { placesOf } from "../../config/places";
import type { SchedulerEnvironment } from "../../config/scheduler-environment";
import { startPostgres } from "../../local/setup/postgres";
import { bundle } from "../../stacks/bundles";
import { startCli, temporaryFolder } from "../pipeline/cli";
import { ACCOUNT, type Moto, startMoto } from "../support/moto";
import { eventually, serve, startDaemon } from "./processes";

jest.setTimeout(10 * MINUTE);

const folder = temporaryFolder();
const { region } = loadConfig("dev");
const places = placesOf(loadConfig("dev"), ACCOUNT);
let moto: Moto;

const client = () => ({ region, endpoint: moto.url });
const cli = (...args: string[]) => startCli([...args, "--env", "dev"], folder, { AWS_ENDPOINT_URL: moto.url }).finished;
const published = () => moto.calls.flatMap(({ body }) => new URLSearchParams(String(body)).get("Subject") ?? []);

function push(text: string, ...flags: string[]) {
  writeFileSync(join(folder, "crontab"), text);
  return cli("schedule", "push", "crontab", ...flags);
}

beforeAll(async () => {
  moto = await startMoto();
  await new S3Client({ ...client(), forcePathStyle: true }).send(
    new CreateBucketCommand({ Bucket: places.crontab.bucket }),
  );
  await new SNSClient(client()).send(new CreateTopicCommand({ Name: places.topicArn.split(":").at(-1) }));
});
afterAll(() => moto.stop());

test("push checks the file and shows the difference before it writes; pull fetches it", async () => {
  expect(await push("@daily nightly Main\n", "--yes")).toMatchObject({ code: 0 });
  expect(await push("@daily nightly Mian\n", "--yes")).toMatchObject({ code: 2, stdout: "" });
  expect(await push("@weekly nightly Main\n")).toMatchObject({
    code: 2,
    stdout: expect.stringContaining("-@daily nightly Main\n+@weekly nightly Main\n"),
    stderr: expect.stringContaining("--yes"),
  });
  expect(await cli("schedule", "pull", "pulled")).toMatchObject({ code: 0 });
  expect(readFileSync(join(folder, "pulled"), "utf8")).toBe("@daily nightly Main\n");
});

test("test-message reaches the deployment's topic", async () => {
  expect(await cli("test-message")).toMatchObject({ code: 0, stdout: "Sent to the topic.\n" });
  expect(published()).toContain("athenafarm: test message");
});

test("the bundle follows S3, reads its secrets, sends a heartbeat, and reports an aborted run with its log", async () => {
  const postgres = await startPostgres({ tls: true });
  const { hostname, username, password, pathname } = new URL(postgres.url);
  const texts: string[] = [];
  const webhook = await serve(async (request, response) =>
    response.end(String(texts.push(JSON.stringify(await json(request))))),
  );
  const login = JSON.stringify({ host: hostname, port: postgres.port, dbname: pathname.slice(1), username, password });
  for (const [Name, SecretString] of Object.entries({ login, webhook, token: "sesame" })) {
    await new SecretsManagerClient(client()).send(new CreateSecretCommand({ Name, SecretString }));
  }
  const sfn = new SFNClient(client());
  const definition = JSON.stringify({ StartAt: "End", States: { End: { Type: "Succeed" } } });
  const roleArn = `arn:aws:iam::${ACCOUNT}:role/machine`;
  const { stateMachineArn } = await sfn.send(new CreateStateMachineCommand({ name: "Main", definition, roleArn }));
  await push("@yearly before Main\n", "--yes");

  writeFileSync(join(folder, "bundle.js"), bundle("scheduler/main.ts"));
  const environment: SchedulerEnvironment = {
    SCHEDULER_SCHEDULE: places.crontab.uri,
    SCHEDULER_MACHINES: `Main=${stateMachineArn}`,
    SCHEDULER_LEDGER_SECRET_ID: "login",
    SCHEDULER_CA_BUNDLE: String(postgres.caFile),
    SCHEDULER_PORT: "0",
    SCHEDULER_PIPELINE: "PIPE",
    SCHEDULER_TOPIC_ARN: places.topicArn,
    SCHEDULER_WEBHOOK_SECRET_ID: "webhook",
    SCHEDULER_TOKEN_SECRET_ID: "token",
  };
  const [callsBefore, startedAt] = [moto.calls.length, performance.now()];
  const daemon = await startDaemon([join(folder, "bundle.js")], { ...environment, AWS_ENDPOINT_URL: moto.url });
  await push("@yearly after Main\n", "--yes");
  await eventually(async () =>
    expect(await daemon.status()).toMatchObject({ verdict: "ok", ledger: "up", entries: [{ name: "after" }] }),
  );

  // The bundle carries the page's assets, and not their compiler.
  expect(readFileSync(join(folder, "bundle.js"), "utf8").includes("ESBUILD_BINARY_PATH")).toBe(false);
  expect(await (await fetch(`${daemon.url}/page.js`)).text()).toContain("No answer since");
  expect(await (await fetch(`${daemon.url}/page.css`)).text()).toContain(".verdict");

  await fetch(`${daemon.url}/run`, {
    method: "POST",
    headers: { authorization: "Bearer sesame" },
    body: '{"entry": "after"}',
  });
  const { executions = [] } = await sfn.send(new ListExecutionsCommand({ stateMachineArn }));
  await sfn.send(new StopExecutionCommand({ executionArn: executions[0]?.executionArn }));
  await eventually(() => expect(published()).toContain("PIPE: after was aborted"));
  await eventually(() => expect(texts).toContainEqual(expect.stringContaining("PIPE: after was aborted")));

  // The emulator runs no state, so the job's attempt and its log are put there by hand.
  const { name = "", startDate, executionArn } = executions[0] ?? {};
  const [glue, logs, JobName] = [new GlueClient(client()), new CloudWatchLogsClient(client()), "Sync-Iceberg-To-RDS"];
  await glue.send(new CreateJobCommand({ Name: JobName, Role: roleArn, Command: { Name: "glueetl" } }));
  const Arguments = { "--run_id": runIdOf({ name, startedAt: startDate?.toISOString() ?? "" }) };
  const { JobRunId } = await glue.send(new StartJobRunCommand({ JobName, Arguments }));
  const stream = { logGroupName: `${logGroupOfJob(JobName)}/output`, logStreamName: JobRunId };
  await logs.send(new CreateLogGroupCommand(stream));
  await logs.send(new CreateLogStreamCommand(stream));
  await logs.send(
    new PutLogEventsCommand({ ...stream, logEvents: [{ timestamp: Date.now(), message: "last words" }] }),
  );
  const get = async (path: string) =>
    (await fetch(`${daemon.url}/runs/${name}${path}`, { headers: { authorization: "Bearer sesame" } })).json();
  expect(await get(`/log?job=${JobName}`)).toMatchObject({ logs: [{ lines: ["last words"] }] });
  const detail = await get(".json");
  expect(detail).toMatchObject({ state: "aborted", input: {}, url: expect.stringContaining(`${executionArn}`) });
  expect(detail.stepsProblem).toBeUndefined();

  const metrics = async () =>
    (await new CloudWatchClient(client()).send(new ListMetricsCommand({ Namespace: "athenafarm" }))).Metrics;
  await eventually(async () =>
    expect(await metrics()).toMatchObject([
      { MetricName: "SchedulerHeartbeat", Dimensions: [{ Name: "Pipeline", Value: "PIPE" }] },
    ]),
  );
  expect(await daemon.end("SIGTERM")).toBe(0);

  // A slower machine only allows more calls. The constants are those of the start, the push, the run and this test.
  const seconds = (performance.now() - startedAt) / 1000;
  const calls = moto.calls.slice(callsBefore);
  const reads = calls.filter(({ method, url }) => method === "GET" && url.pathname.endsWith(places.crontab.key));
  const listings = calls.filter(({ headers }) => headers["x-amz-target"]?.includes("ListExecutions"));
  expect(reads.length).toBeGreaterThanOrEqual(3);
  expect(reads.length).toBeLessThanOrEqual(3 + seconds / 10);
  expect(listings.length).toBeLessThanOrEqual(4 + seconds / 15);
  await postgres.stop();
});
