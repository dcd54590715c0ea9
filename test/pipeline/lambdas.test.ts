import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { json } from "node:stream/consumers";
import { Glue } from "@aws-sdk/client-glue";
import { S3 } from "@aws-sdk/client-s3";
import { SecretsManager } from "@aws-sdk/client-secrets-manager";
import { SFN } from "@aws-sdk/client-sfn";
import { SNS } from "@aws-sdk/client-sns";
import { sendToWebhook } from "../../common/aws/channels";
import { S3Folder } from "../../common/aws/s3-folder";
import { type ExecutionContext, type NotifyEvent, runIdOf } from "../../common/pipeline/execution";
import { reportsFolder } from "../../common/pipeline/report";
import { LEASE_KEY } from "../../config/lambda-environment";
import { parseConfig } from "../../config/load";
import { layoutOf } from "../../config/sap-tables";
import { contract } from "../../glue/athenafarm/farm/config.json";
import { handler as begin } from "../../lambda/begin";
import { handler as notify } from "../../lambda/notify";
import { handler as trigger } from "../../lambda/trigger";
import { ACCOUNT, type Moto, startMoto } from "../support/moto";

jest.setTimeout(300_000);

const JOB = "Ingest-SSS-Farmrecords";
let moto: Moto;
let s3: S3;
let sfn: SFN;
let tests = 0;
let stateMachineArn: string;
let warehouse: S3Folder;

async function startExecution(name: string): Promise<ExecutionContext> {
  const { executionArn = "" } = await sfn.startExecution({ stateMachineArn, name });
  return { machine: "Main", arn: executionArn, name, startedAt: new Date().toISOString(), input: {} };
}

beforeAll(async () => {
  moto = await startMoto();
  process.env.AWS_ENDPOINT_URL = moto.url;
  [s3, sfn] = [new S3({ forcePathStyle: true }), new SFN()];
  await s3.createBucket({ Bucket: "farm" });
});
afterAll(() => moto.stop());

beforeEach(async () => {
  const name = `test-${++tests}`;
  const Role = `arn:aws:iam::${ACCOUNT}:role/any`;
  const definition = JSON.stringify({ StartAt: "End", States: { End: { Type: "Succeed" } } });
  ({ stateMachineArn = "" } = await sfn.createStateMachine({ name, definition, roleArn: Role }));
  await new Glue().createJob({ Name: name, Role, Command: { Name: "glueetl" } });
  const WAREHOUSE = `s3://farm/${name}/`;
  Object.assign(process.env, { WAREHOUSE, GLUE_JOBS: JSON.stringify({ [JOB]: { name, logGroup: "/jobs/output" } }) });
  warehouse = new S3Folder(WAREHOUSE);
});

describe("Begin", () => {
  const TAKEN = { arguments: expect.anything() };

  test("gives the lease to one execution, also when it asks again, and to the next once that one has ended", async () => {
    const [first, second] = [await startExecution("first"), await startExecution("second")];
    expect(await begin(first)).toMatchObject(TAKEN);
    expect(await begin(second)).toEqual({ waitingFor: first.arn });
    expect(await begin(first)).toMatchObject(TAKEN);
    await sfn.stopExecution({ executionArn: first.arn });
    expect(await begin(second)).toMatchObject(TAKEN);
  });

  test("does not take a lease that another took between its read and its write", async () => {
    const [ended, quick, slow] = await Promise.all(["ended", "quick", "slow"].map(startExecution));
    await begin(ended as ExecutionContext);
    await sfn.stopExecution({ executionArn: ended?.arn });
    const stale = await warehouse.read(LEASE_KEY);
    await begin(quick as ExecutionContext);
    jest.spyOn(S3Folder.prototype, "read").mockResolvedValueOnce(stale);
    expect(await begin(slow as ExecutionContext)).toHaveProperty("waitingFor");
    expect(await warehouse.read(LEASE_KEY)).toMatchObject({ value: { execution: quick?.arn } });
  });

  test("waits for a Glue run that has outlived its execution", async () => {
    const setTransition = (transition: object) =>
      fetch(`${moto.url}/moto-api/state-manager/set-transition`, {
        method: "POST",
        body: JSON.stringify({ model_name: "glue::job_run", transition }),
      });
    const execution = await startExecution("next");
    await setTransition({ progression: "time", seconds: 86_400 });
    const { JobRunId } = await new Glue().startJobRun({ JobName: `test-${tests}` });
    expect(await begin(execution)).toEqual({ waitingFor: `run ${JobRunId} of test-${tests}` });
    await setTransition({ progression: "immediate" });
    expect(await begin(execution)).toMatchObject(TAKEN);
  });

  test("waits for a holder that Step Functions does not know yet, but not for one that it has forgotten", async () => {
    const execution = await startExecution("next");
    const unknown = `${execution.arn}-unknown`;
    await warehouse.write(LEASE_KEY, { execution: unknown, takenAt: new Date() });
    expect(await begin(execution)).toEqual({ waitingFor: unknown });
    await warehouse.write(LEASE_KEY, { execution: unknown, takenAt: new Date(0) });
    expect(await begin(execution)).toMatchObject(TAKEN);
  });

  test("names a lease that it cannot read", async () => {
    await warehouse.write(LEASE_KEY, { version: 2 });
    await expect(begin(await startExecution("next"))).rejects.toThrow(`${LEASE_KEY} is damaged or from a newer`);
  });
});

describe("the notifier", () => {
  const posted: unknown[] = [];
  const server = createServer(async (request, response) => {
    posted.push(await json(request));
    response.writeHead(request.url === "/s3cret" ? 200 : 403).end();
  });
  const host = () => `127.0.0.1:${(server.address() as AddressInfo).port}`;
  beforeAll(() => once(server.listen(0, "127.0.0.1"), "listening"));
  beforeEach(() => posted.splice(0));
  afterAll(() => server.close().closeAllConnections());

  test("reads the run's reports, notifies the topic and the webhook, and logs its metrics as plain JSON", async () => {
    const { TopicArn } = await new SNS().createTopic({ Name: "people" });
    await new SecretsManager().createSecret({ Name: "hook", SecretString: `http://${host()}/s3cret\n` });
    const names = {
      PIPELINE: "FSA-X",
      ATHENAFARM_ENV: "x",
      METRIC_NAMESPACE: "athenafarm",
      STATUS_URL: "https://page/",
    };
    Object.assign(process.env, { ...names, TOPIC_ARN: TopicArn, WEBHOOK_SECRET_ID: "hook" });
    const outcome = { step: JOB, error: { Error: "States.TaskFailed", Cause: '{"Id": "jr_1"}' } } as const;
    const event: NotifyEvent = { ...(await startExecution("night")), input: { full_load: true }, outcome };
    const error = { kind: "data", message: "Ann Smith", publicMessage: `IBIB/\tä${"a".repeat(200)} is cut off.` };
    const report = { job: JOB, status: "FAILED", startedAt: event.startedAt, seconds: 1, warnings: [], error };
    await warehouse.write(`${reportsFolder(runIdOf(event))}/${JOB}/jr_1.json`, report);

    const written = jest.spyOn(process.stdout, "write").mockReturnValue(true);
    const summary = await notify(event);
    const lines = written.mock.calls.map(([line]) => JSON.parse(String(line)));
    written.mockRestore();

    expect(summary).toMatchObject({
      notified: true,
      warnings: [],
      error: error.publicMessage,
      rerun: `athenafarm run main --env x --input '{"full_load":true}'`,
      logsUrl: expect.stringMatching(
        /region=us-east-1#logsV2:.*\/\$252Fjobs\$252Foutput\$3FlogStreamNameFilter\$3Djr_1$/,
      ),
    });
    const published = new URLSearchParams(moto.calls.findLast((call) => call.service === "sns")?.body.toString());
    expect(published.get("Subject")).toMatch(
      /^(?=.{99}$)FSA-X Main FAILED in Ingest-SSS-Farmrecords: IBIB\/ äa+\.\.\.$/,
    );
    expect(published.get("Message")).toContain(summary?.logsUrl);
    expect(published.get("Message")).toMatch(/\nRun page: https:\/\/page\/runs\/night$/);
    expect(posted).toMatchObject([{ text: expect.stringContaining(summary?.rerun as string) }]);
    expect(lines).toMatchObject([
      { _aws: {}, Pipeline: "FSA-X", Warnings: 0 },
      { Step: "Ingest-SSS-Farmrecords", StepTime: 1 },
    ]);
  });

  test("passes an alarm and its end on to the webhook, but not a new alarm's first OK", async () => {
    await new SecretsManager().createSecret({ Name: "alarms", SecretString: `http://${host()}/s3cret` });
    process.env.WEBHOOK_SECRET_ID = "alarms";
    const change = (from: string, value: string) => {
      const states = { previousState: { value: from }, state: { value, reason: "No data." } };
      const alarmData = { alarmName: "FSA-X-Silent", configuration: { description: "It is silent." }, ...states };
      return notify({ alarmArn: "arn:aws:cloudwatch:us-east-1:123456789012:alarm:FSA-X-Silent", alarmData });
    };
    await change("INSUFFICIENT_DATA", "OK");
    await change("OK", "ALARM");
    await change("ALARM", "OK");
    expect(posted).toMatchObject([
      { text: expect.stringMatching(/^Alarm FSA-X-Silent\n\nIt is silent.\nNo data.\nhttps:.*alarm\/FSA-X-Silent$/) },
      { text: expect.stringMatching(/^The alarm FSA-X-Silent has ended/) },
    ]);
  });

  test("a webhook's refusal names its host and not its path", async () => {
    const sending = sendToWebhook(`http://${host()}/revoked`, { subject: "a", body: "b" });
    await expect(sending).rejects.toThrow(new Error(`The webhook at ${host()} answered with status 403.`));
  });
});

test("the trigger starts Main once, after the last table, though events come twice and at once", async () => {
  const MAIN_INPUT = '{"skip_rds_sync":false}';
  const LAYOUT = layoutOf(parseConfig({ deployEnv: "DEV" }));
  Object.assign(process.env, {
    LAYOUT,
    LANDING: "s3://farm/s s",
    MARKER: "_DONE 1",
    MAIN_ARN: stateMachineArn,
    MAIN_INPUT,
  });
  const executions = async () => (await sfn.listExecutions({ stateMachineArn })).executions ?? [];
  jest.spyOn(console, "log").mockReturnValue();
  await trigger({});
  for (const table of Object.keys(contract.sap)) {
    expect(await executions()).toEqual([]);
    for (const name of ["a.csv", "_DONE 1"])
      await s3.putObject({ Bucket: "farm", Key: `s s/${table}/${name}`, Body: "x" });
    const event = { Records: [{ s3: { object: { key: `s+s/${table}/%5FDONE+1` } } }] };
    await Promise.all([trigger(event), trigger(event)]);
    await trigger(event);
  }
  const started = await executions();
  expect(started).toHaveLength(1);
  expect(await sfn.describeExecution({ executionArn: started[0]?.executionArn })).toMatchObject({ input: MAIN_INPUT });
});
