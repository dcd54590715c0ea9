/** The checks of `doctor --env` on the account. Each test has a region of the emulator to itself. */
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { CloudWatch } from "@aws-sdk/client-cloudwatch";
import { EC2 } from "@aws-sdk/client-ec2";
import { ECS } from "@aws-sdk/client-ecs";
import { Glue } from "@aws-sdk/client-glue";
import { LakeFormation } from "@aws-sdk/client-lakeformation";
import { S3 } from "@aws-sdk/client-s3";
import { SecretsManager } from "@aws-sdk/client-secrets-manager";
import { SNS } from "@aws-sdk/client-sns";
import { checkAccount } from "../../cli/backends/aws/account";
import { parseConfig } from "../../config/load";
import { placesOf } from "../../config/places";
import type { ConfigInput } from "../../config/schema";
import { ACCOUNT, type Moto, startMoto } from "../support/moto";

jest.setTimeout(120_000);

const PREFIX = "FSA-DEV-ATHENAFARM";

let moto: Moto;
beforeAll(async () => (moto = await startMoto()));
beforeEach(() => (process.env.AWS_ENDPOINT_URL = moto.url));
afterAll(() => moto?.stop());

/** Each finding as one line. */
async function examine(region: string, settings: Partial<ConfigInput> = {}, subject = /./): Promise<string[]> {
  const config = parseConfig({ deployEnv: "DEV", region, ...settings });
  const findings = await checkAccount({ config, places: placesOf(config, ACCOUNT) });
  expect(findings.filter(({ level, fix }) => (level === "ok") !== (fix === null))).toEqual([]);
  return findings
    .filter((finding) => subject.test(finding.subject))
    .map(({ level, subject, found, fix }) => `${level} ${subject}: ${found} ${fix ?? ""}`);
}

const lines = (...patterns: RegExp[]): unknown[] => patterns.map((pattern) => expect.stringMatching(pattern));

test("an account without the deployment fails, and says to deploy", async () => {
  const failures = (await examine("us-east-1")).filter((line) => line.startsWith("failure"));
  const subjects = ["network", "Glue jobs", "scheduler", "subscriptions", "alarms", "secret"];
  expect(failures).toEqual(lines(...subjects.map((subject) => new RegExp(`^failure ${subject}: .*cdktf deploy`))));
});

test("the Glue jobs that Main starts must be those of the config's glueRuns", async () => {
  const region = "eu-west-3";
  await new Glue({ region }).createJob({ Name: `${PREFIX}-Pipeline`, Role: "role", Command: { Name: "glueetl" } });
  expect(await examine(region, {}, /Glue jobs/)).toEqual(lines(/^ok .* Main starts one, \S+-Pipeline/));
  const ofEach = await examine(region, { glueRuns: "each" }, /Glue jobs/);
  expect(ofEach).toContainEqual(expect.stringMatching(/^failure .* no Glue job \S+-Publish.*cdktf deploy/));
});

test("a VPC is checked before the deploy, and passes once each fix is made", async () => {
  const region = "us-east-2";
  const ec2 = new EC2({ region });
  const VpcId = String((await ec2.createVpc({ CidrBlock: "10.0.0.0/16" })).Vpc?.VpcId);
  const subnetId = String((await ec2.createSubnet({ VpcId, CidrBlock: "10.0.0.0/24" })).Subnet?.SubnetId);
  const GroupId = String((await ec2.createSecurityGroup({ VpcId, GroupName: "a", Description: "a" })).GroupId);
  const everything = [{ IpProtocol: "-1", IpRanges: [{ CidrIp: "0.0.0.0/0" }] }];
  await ec2.revokeSecurityGroupEgress({ GroupId, IpPermissions: everything });
  const network = { vpcId: VpcId, subnetIds: [subnetId], securityGroupIds: [GroupId] };
  const noEndpoints = /^warning .* no endpoint for secretsmanager, logs, /;
  expect(await examine(region, { network }, /network/)).toEqual(
    lines(
      /^failure .*--enable-dns-hostnames/,
      /^failure .* inbound rule/,
      /^failure .* outbound rule/,
      /^failure .* for S3/,
      noEndpoints,
    ),
  );

  await ec2.modifyVpcAttribute({ VpcId, EnableDnsHostnames: { Value: true } });
  const IpPermissions = [{ IpProtocol: "tcp", FromPort: 0, ToPort: 65535, UserIdGroupPairs: [{ GroupId }] }];
  await ec2.authorizeSecurityGroupIngress({ GroupId, IpPermissions });
  await ec2.authorizeSecurityGroupEgress({ GroupId, IpPermissions });
  const { RouteTables } = await ec2.describeRouteTables({ Filters: [{ Name: "vpc-id", Values: [VpcId] }] });
  const RouteTableIds = [String(RouteTables?.[0]?.RouteTableId)];
  await ec2.createVpcEndpoint({ VpcId, ServiceName: `com.amazonaws.${region}.s3`, RouteTableIds });
  expect(await examine(region, { network }, /network/)).toEqual(lines(noEndpoints));
});

test("a dead scheduler, an alarm that is on, an absent subscriber and an empty secret are each named", async () => {
  const region = "us-west-1";
  const [ecs, name] = [new ECS({ region }), `${PREFIX}-Scheduler`];
  await ecs.createCluster({ clusterName: name });
  await ecs.registerTaskDefinition({
    family: name,
    containerDefinitions: [{ name: "a", image: "missing", memory: 8 }],
  });
  await ecs.createService({ cluster: name, serviceName: name, taskDefinition: name, desiredCount: 1 });
  await new SNS({ region }).createTopic({ Name: `${PREFIX}-Notifications` });
  const [cloudWatch, AlarmName] = [new CloudWatch({ region }), `${PREFIX}-Main-NoSuccess`];
  await cloudWatch.putMetricAlarm({ AlarmName, EvaluationPeriods: 1, ComparisonOperator: "LessThanThreshold" });
  await cloudWatch.setAlarmState({ AlarmName, StateValue: "ALARM", StateReason: "test" });
  await new SecretsManager({ region }).createSecret({ Name: `${PREFIX}-Postgres` });

  const subscribers = [{ protocol: "email" as const, endpoint: "team@farm.test" }];
  expect(
    await examine(region, { subscribers, scheduler: { tokenSecretId: "token" } }, /sch|sub|alarms|secret/),
  ).toEqual(
    lines(
      /^failure scheduler: 0 of 1 task running.*\/ecs\/FSA-DEV/,
      /^warning subscriptions: team@farm.test is not subscribed/,
      /^warning subscriptions: .* nobody hears/,
      /^warning alarms: \S+Main-NoSuccess is on/,
      /^failure secret: \S+Postgres is empty.*put-secret-value/,
      /^failure secret: There is no secret token.*scheduler.tokenSecretId/,
    ),
  );
  expect(moto.calls.filter(({ headers }) => /GetSecretValue/.test(String(headers["x-amz-target"])))).toEqual([]);
});

test("a bucket that the config names and the account lacks is named with its key", async () => {
  await new S3({ region: "us-east-1", forcePathStyle: true }).createBucket({ Bucket: "landing-zone" });
  const folders = { icebergWarehouse: "s3://final-zoen/iceberg", sssFarmrecordsS3Path: "s3://landing-zone/sss" };
  expect(await examine("us-east-1", folders, /buckets/)).toEqual(
    lines(/^failure buckets: There is no bucket final-zoen.*icebergWarehouse/, /^ok buckets: landing-zone/),
  );
});

test("an encrypted catalog and Lake Formation pass with the config that the fixes give", async () => {
  const region = "us-west-2";
  const key = `arn:aws:kms:${region}:${ACCOUNT}:key/1`;
  await new Glue({ region }).putDataCatalogEncryptionSettings({
    DataCatalogEncryptionSettings: { EncryptionAtRest: { CatalogEncryptionMode: "SSE-KMS", SseAwsKmsKeyId: key } },
  });
  await new LakeFormation({ region }).registerResource({ ResourceArn: "arn:aws:s3:::zone" });
  const folders = { icebergWarehouse: "s3://zone/iceberg", sssFarmrecordsS3Path: "s3://zone-two/sss" };
  const found = (settings: Partial<ConfigInput>) => examine(region, { ...folders, ...settings }, /catalog|Lake/);

  expect(await found({})).toEqual(
    lines(/^warning .*catalogKeyArn/, /^warning .*{"enabled":true,"registered":\["warehouse"\]}/),
  );
  expect((await found({ lakeFormation: { enabled: true } }))[1]).toMatch(
    /^failure .*s3:\/\/zone\/iceberg is registered/,
  );
  const fixed = { catalogKeyArn: key, lakeFormation: { enabled: true, registered: ["warehouse" as const] } };
  expect(await found(fixed)).toEqual(lines(/^ok/, /^ok/));
});

test("an optimizer that keeps less history than Maintenance is named, unless it is off or follows the table", async () => {
  const retaining = (icebergConfiguration: object, enabled = true) => ({
    TableOptimizer: { configuration: { enabled, retentionConfiguration: { icebergConfiguration } } },
  });
  const [glue, DatabaseName] = [new Glue({ region: "eu-west-1" }), "athenafarm_dev_gold"];
  await glue.createDatabase({ DatabaseInput: { Name: DatabaseName } });
  await glue.createTable({ DatabaseName, TableInput: { Name: "plain" } });
  expect(await examine("eu-west-1", {}, /optimizers/)).toEqual(lines(/^ok/));

  // The emulator cannot turn an optimizer on.
  const optimizers: Record<string, object> = {
    few: retaining({ snapshotRetentionPeriodInDays: 7, numberOfSnapshotsToRetain: 1 }),
    brief: retaining({ snapshotRetentionPeriodInDays: 5 }),
    off: retaining({ snapshotRetentionPeriodInDays: 1 }, false),
    follows: retaining({}),
  };
  const TableList = [...Object.keys(optimizers), "none"].map((Name) => ({ Name }));
  const server = createServer((request, response) => {
    void text(request).then((body) => {
      const table = /"TableName":"(\w+)"/.exec(body)?.[1];
      const answer = body.includes("_gold") && (table ? optimizers[table] : { TableList });
      response.writeHead(answer ? 200 : 400).end(JSON.stringify(answer || { __type: "EntityNotFoundException" }));
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  process.env.AWS_ENDPOINT_URL = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  try {
    expect(await examine("us-east-1", {}, /optimizers/)).toEqual(
      lines(/^warning .* in 2 tables, such as athenafarm_dev_gold.few.* keep 7 days and 50 snapshots/),
    );
    const maintenance = { snapshotRetentionHours: 120, goldMinSnapshots: 1 };
    expect(await examine("us-east-1", { maintenance }, /optimizers/)).toEqual(lines(/^ok/));
  } finally {
    server.close().closeAllConnections();
  }
});

test("what may not be read is passed over, with the right that it needs", async () => {
  const server = createServer(({ headers }, response) => {
    const isQuery = headers["content-type"]?.includes("form-urlencoded");
    const xml = "<ErrorResponse><Error><Code>AuthorizationError</Code></Error></ErrorResponse>";
    response.writeHead(403).end(isQuery ? xml : '{"__type": "AccessDeniedException"}');
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  process.env.AWS_ENDPOINT_URL = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const found = await examine("us-east-1", { webhookSecretId: "hook", icebergWarehouse: "s3://theirs" }).finally(() =>
    server.close().closeAllConnections(),
  );
  const passedOver = /^warning .*: Not checked: you may not read it. Ask for the right to \w+:/;
  expect(found).toEqual(lines(passedOver, /^ok buckets: theirs exists/, ...Array(8).fill(passedOver)));
});
