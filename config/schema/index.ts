import { z } from "zod";
import { ENGINE_CHOICES } from "../../common/pipeline/engines";
import { contract } from "./contract";
import * as infrastructure from "./infrastructure";
import { arn, count, namePart, roleArn, s3Uri, secretId, text } from "./infrastructure";
import { settings } from "./job-settings";
import { checks, models, period } from "./models";
import { otherJobs } from "./other-jobs";

const RETENTION_DAYS = [1, 3, 5, 7, 14, 30, 60, 90, 120, 150, 180, 365, 400, 545, 731, 1096, 1827, 2557, 3653];

/** A resource that the config names exists already, and one that it leaves out is created. */
export const configSchema = z.strictObject({
  $schema: z.string().optional(),
  deployEnv: namePart.describe("The ENV of FSA-ENV-PROJECT."),
  project: namePart.default("ATHENAFARM").describe("Another name deploys beside an old pipeline."),
  region: infrastructure.region.default("us-east-1"),
  accountId: infrastructure.accountId.optional().describe("Terraform then refuses credentials of any other account."),

  secretId: secretId.optional().describe("The PostgreSQL login. Left out: an empty secret is created."),
  icebergWarehouse: s3Uri.optional().describe("The tables' folder. Left out: a bucket is created."),
  sssFarmrecordsS3Path: s3Uri.optional().describe("The landing zone. Left out: a bucket is created."),
  artifactsS3Path: s3Uri.optional().describe("A folder for code and the crontab. Left out: a bucket is created."),
  glueConnection: text.optional().describe("A Glue connection that reaches PostgreSQL. Left out: one is created."),
  crawler: infrastructure.crawler.prefault({}),
  network: infrastructure.network.optional().describe("Left out: a VPC with a NAT gateway is created."),
  roles: infrastructure.roles.default({}).describe("Existing roles; `athenafarm policies` prints what they need."),
  topicArn: arn("sns", "").optional().describe("For notifications and alarms. Left out: a topic is created."),

  subscribers: z.array(infrastructure.subscriber).default([]),
  webhookSecretId: secretId.optional().describe("Holds the URL of a Slack or Teams webhook."),
  goldReaders: z.array(roleArn).default([]).describe("Roles of this account that may query gold."),
  stateBackend: infrastructure.stateBackend.optional().describe("Left out: the state is a local file."),
  permissionsBoundaryArn: arn("iam", "policy/").optional(),
  kmsKeyArn: arn("kms", "key/").optional().describe("Encrypts what is created; every role may use it."),
  catalogKeyArn: arn("kms", "key/").optional().describe("The key that encrypts Glue's catalog. Default: kmsKeyArn."),
  lakeFormation: infrastructure.lakeFormation.prefault({}),
  diffAgainst: infrastructure.diffAgainst.prefault({}).describe("An old pipeline's tables, for `diff --against`."),
  tags: z.record(text, z.string()).default({}),
  logRetentionDays: z.literal(RETENTION_DAYS).default(90),
  slowRunMinutes: count.default(120).describe("A Main run that takes longer raises an alarm."),
  engine: z.enum(ENGINE_CHOICES).default("auto").describe("What runs the SQL, unless a run's input says otherwise."),
  glueRuns: z
    .enum(["one", "each"])
    .optional()
    .describe(
      "Whether Main starts one Glue job, or one for each step. Default: one, unless a step has its own roleArn.",
    ),
  jobs: infrastructure.jobs.default({}),
  scheduler: infrastructure.scheduler.prefault({}),
  trigger: z
    .strictObject({
      enabled: z.boolean().default(false).describe("Starts Main when landing.marker arrives."),
      input: z.record(z.string(), z.unknown()).default({}).describe("The input of those runs."),
    })
    .prefault({}),
  ownTables: otherJobs
    .default({})
    .describe("The other jobs: extract, consolidate and curate. Each is deployed only when declared here."),
  farm: z.boolean().optional().describe("false leaves out the shipped project: its sources, models and period."),
  period: period.optional().describe("What a run builds, such as a year. Other periods are closed."),
  models: models.optional().describe("The tables to build. Each is the SELECT in models/NAME.sql."),
  checks: checks.optional().describe("What happens when the SELECT in checks/NAME.sql returns a row."),

  ...settings,
  contract: contract.optional().describe("The sources, the declared columns and the codes."),
});

export type Config = z.output<typeof configSchema>;
/** What a config file holds: a Config before its defaults. */
export type ConfigInput = z.input<typeof configSchema>;

export function jsonSchema(): z.core.JSONSchema.BaseSchema {
  return z.toJSONSchema(configSchema, { io: "input", target: "draft-7" });
}
