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
  deployEnv: namePart.describe(
    "Names start with FSA-ENV-PROJECT, and the databases are project_env_raw, _ref, _cdc and _gold.",
  ),
  project: namePart
    .default("ATHENAFARM")
    .describe("The PROJECT of those names. Another one deploys beside an old pipeline."),
  region: infrastructure.region
    .default("us-east-1")
    .describe("The AWS region. One of GovCloud switches every ARN to that partition."),
  accountId: infrastructure.accountId
    .optional()
    .describe("The AWS account. If it is set, Terraform refuses credentials of any other account."),

  secretId: secretId
    .optional()
    .describe("The PostgreSQL login. Left out: an empty secret is created. See docs/aws.md#the-database-secret."),
  icebergWarehouse: s3Uri
    .optional()
    .describe("The warehouse, as an s3:// URI, which no other deployment may use. Left out: a bucket is created."),
  sssFarmrecordsS3Path: s3Uri.optional().describe("The landing zone, as an s3:// URI. Left out: a bucket is created."),
  artifactsS3Path: s3Uri
    .optional()
    .describe("An s3:// folder for code and the crontab, which deployments may share. Left out: a bucket is created."),
  glueConnection: text
    .optional()
    .describe(
      "A Glue connection that reaches PostgreSQL. The scheduler cannot use it, so set network too. Left out: one is created.",
    ),
  crawler: infrastructure.crawler
    .prefault({})
    .describe("It shows the landing zone's files in Athena. See docs/aws.md#the-crawler."),
  network: infrastructure.network
    .optional()
    .describe("Left out: a VPC with a NAT gateway is created. See docs/accounts.md#in-your-own-vpc."),
  roles: infrastructure.roles.default({}).describe("Existing roles; `athenafarm policies` prints what they need."),
  topicArn: arn("sns", "")
    .optional()
    .describe("The SNS topic for notifications and alarms. Left out: a topic is created."),

  subscribers: z
    .array(infrastructure.subscriber)
    .default([])
    .describe("Who gets the topic's messages. Each address must confirm."),
  webhookSecretId: secretId
    .optional()
    .describe("Holds the https:// URL of a Slack or Teams webhook, which gets the runs' messages and the alarms."),
  goldReaders: z
    .array(roleArn)
    .default([])
    .describe("ARNs of this account's roles. Each gets a policy to read gold's files and catalog."),
  stateBackend: infrastructure.stateBackend
    .optional()
    .describe("Terraform's state in S3. Left out: the state is a local file."),
  permissionsBoundaryArn: arn("iam", "policy/")
    .optional()
    .describe("The permissions boundary of every role that is created."),
  kmsKeyArn: arn("kms", "key/")
    .optional()
    .describe(
      "Encrypts the buckets, logs, topic and secret that are created. Without it the topic is not encrypted. See docs/accounts.md#with-your-own-kms-key.",
    ),
  catalogKeyArn: arn("kms", "key/").optional().describe("The key that encrypts Glue's catalog. Default: kmsKeyArn."),
  lakeFormation: infrastructure.lakeFormation
    .prefault({})
    .describe("For an account that uses Lake Formation. See docs/accounts.md#with-lake-formation."),
  diffAgainst: infrastructure.diffAgainst.prefault({}).describe("An old pipeline's tables, for `diff --against`."),
  tags: z.record(text, z.string()).default({}).describe("Tags for every resource that takes them, except S3 objects."),
  logRetentionDays: z.literal(RETENTION_DAYS).default(90).describe("How long CloudWatch keeps the logs."),
  slowRunMinutes: count.default(120).describe("A Main run that took longer raises an alarm, once it has ended."),
  engine: z
    .enum(ENGINE_CHOICES)
    .default("auto")
    .describe("What runs the SQL, unless a run's input says otherwise. See docs/running.md#choosing-the-engine."),
  glueRuns: z
    .enum(["one", "each"])
    .optional()
    .describe(
      "Whether Main starts one Glue job, or one for each step. Default: one, unless a step has its own roleArn. See docs/aws.md#one-glue-run-or-one-for-each-step.",
    ),
  jobs: infrastructure.jobs.default({}).describe("By a job's name, or Pipeline. See docs/aws.md#the-engine-on-aws."),
  scheduler: infrastructure.scheduler.prefault({}).describe("The daemon that starts the runs. See docs/schedule.md."),
  trigger: z
    .strictObject({
      enabled: z.boolean().default(false).describe("Starts Main when landing.marker arrives."),
      input: z.record(z.string(), z.unknown()).default({}).describe("The input of those runs."),
    })
    .prefault({})
    .describe("Starts Main as soon as a delivery is complete. See docs/aws.md#the-trigger."),
  ownTables: otherJobs
    .default({})
    .describe("The other jobs. Each is deployed only when declared here. See docs/other-jobs.md."),
  farm: z
    .boolean()
    .optional()
    .describe("false leaves out the shipped project: its sources, models and period. Default: true. See docs/aws.md."),
  period: period
    .optional()
    .describe("What a run builds, such as a year. Other periods are closed. See docs/declaring.md#periods."),
  models: models
    .optional()
    .describe("The tables to build. Each is the SELECT in models/NAME.sql. See docs/declaring.md."),
  checks: checks
    .optional()
    .describe("What happens when the SELECT in checks/NAME.sql returns a row. See docs/models.md#adding-a-check."),

  ...settings,
  contract: contract
    .optional()
    .describe("The sources, the declared columns and the codes. See docs/models.md#sources-and-their-types."),
});

export type Config = z.output<typeof configSchema>;
/** What a config file holds: a Config before its defaults. */
export type ConfigInput = z.input<typeof configSchema>;

export function jsonSchema(): z.core.JSONSchema.BaseSchema {
  return z.toJSONSchema(configSchema, { io: "input", target: "draft-7" });
}
