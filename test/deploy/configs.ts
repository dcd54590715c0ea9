import type { ConfigInput } from "../../config/schema";

const gov = (service: string, resource: string, region = "us-gov-west-1"): string =>
  `arn:aws-us-gov:${service}:${region}:123456789012:${resource}`;
const role = (name: string): string => gov("iam", `role/${name}`, "");
const REGISTRY = "123456789012.dkr.ecr.us-gov-west-1.amazonaws.com";

/** Creates all that can be created, with every option on, in GovCloud. */
export const ALL_OPTIONS = {
  deployEnv: "GOV",
  project: "Farm_Next",
  region: "us-gov-west-1",
  kmsKeyArn: gov("kms", "key/1234abcd-12ab-34cd-56ef-1234567890ab"),
  permissionsBoundaryArn: gov("iam", "policy/boundary", ""),
  stateBackend: { bucket: "state" },
  tags: { Team: "data" },
  subscribers: [{ protocol: "email", endpoint: "team@example.com" }],
  webhookSecretId: "webhook",
  lakeFormation: { enabled: true, registered: ["warehouse", "landing"] },
  goldReaders: [role("people/analyst")],
  jobs: { "Sync-Iceberg-To-RDS": { workers: 3, workerType: "G.1X", timeoutMinutes: 600 } },
  landing: { marker: '_DONE "${day}" %{x}' },
  trigger: { enabled: true },
  scheduler: {
    allowedCidrs: ["10.1.0.0/16"],
    certificateArn: gov("acm", "certificate/1"),
    hostName: "farm.agency.test",
    nodeImage: `${REGISTRY}/mirror/node:24-slim`,
    awsCliImage: `${REGISTRY}/mirror/aws-cli:2`,
  },
} satisfies ConfigInput;

/** Names all that can exist already. */
export const ALL_EXISTING = {
  deployEnv: "PROD",
  region: "us-gov-west-1",
  accountId: "123456789012",
  secretId: gov("secretsmanager", "secret:postgres-a1B2c3"),
  icebergWarehouse: "s3://final-zone/iceberg",
  sssFarmrecordsS3Path: "s3://landing-zone/",
  artifactsS3Path: "s3://final-zone/artifacts",
  glueConnection: "their-connection",
  crawler: { name: "their-crawler" },
  topicArn: gov("sns", "their-topic"),
  network: { vpcId: "vpc-1", subnetIds: ["subnet-1"], securityGroupIds: ["sg-1"] },
  roles: {
    jobs: role("jobs"),
    stateMachines: role("machines"),
    begin: role("begin"),
    notify: role("notify"),
    trigger: role("trigger"),
    scheduler: role("scheduler"),
    schedulerExecution: role("execution"),
  },
  landing: { marker: "_SUCCESS" },
  trigger: { enabled: true },
} satisfies ConfigInput;
