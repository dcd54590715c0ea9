import { packagePath } from "../common/paths";
import { jobsOf } from "./deployed-jobs";
import { loadConfigFile, parseConfig } from "./load";
import type { ConfigInput } from "./schema";
import { refusalsOf, warningsAbout } from "./warnings";

test("each placeholder of the shipped prod config is named, and its subscriber counts as nobody", () => {
  const keys =
    "secretId, icebergWarehouse, sssFarmrecordsS3Path, network.vpcId, network.subnetIds.0, network.subnetIds.1, " +
    "subscribers.0.endpoint, stateBackend.bucket";
  expect(warningsAbout(loadConfigFile(packagePath("config", "prod.json"))).map(({ found }) => found)).toEqual([
    `The config still has a placeholder in ${keys}.`,
    expect.stringContaining("Nobody would be told"),
  ]);
});

test.each<Partial<ConfigInput>>([
  { subscribers: [{ protocol: "email", endpoint: "team@farm.test" }] },
  { webhookSecretId: "hook", icebergWarehouse: "s3://my-example-zone" },
  {
    topicArn: "arn:aws:sns:us-east-1:123456789012:theirs",
    network: { vpcId: "vpc-0a1b2c3d", subnetIds: ["subnet-1"] },
  },
])("%j gives no warning", (settings) => {
  expect(warningsAbout(parseConfig({ deployEnv: "DEV", ...settings }))).toEqual([]);
});

test("the ingest's timeout grows with its waits, and one that is set too short for them is warned of", () => {
  const landing = { marker: false, waitMinutes: 240, settleMinutes: 20 } as const;
  const config = (jobs = {}) => parseConfig({ deployEnv: "DEV", webhookSecretId: "hook", landing, jobs });
  expect([jobsOf(config())[0]?.timeoutMinutes, warningsAbout(config())]).toEqual([405, []]);
  expect(warningsAbout(config({ "Ingest-SSS-Farmrecords": { timeoutMinutes: 250 } }))).toMatchObject([
    { found: expect.stringContaining("may wait 260 minutes") },
  ]);
});

test("the scheduler may share none of the groups that are named for Glue", () => {
  const network = { vpcId: "vpc-1", subnetIds: ["subnet-1"], securityGroupIds: ["sg-1", "sg-2"] };
  const refusals = (...securityGroupIds: string[]) =>
    refusalsOf(parseConfig({ deployEnv: "DEV", network, scheduler: { securityGroupIds } }));
  expect(refusals("sg-3")).toEqual([]);
  expect(refusals("sg-1", "sg-3")).toMatchObject([{ found: expect.stringContaining("join Glue's security group") }]);
});
