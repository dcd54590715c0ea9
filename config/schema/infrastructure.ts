import { z } from "zod";
import { ALL_JOBS, PIPELINE } from "../../common/pipeline/jobs";

/** A string of a given form, whose error says what is wanted instead of showing the pattern. */
function form(pattern: RegExp, what: string): z.ZodString {
  return z.string({ error: `must be ${what}` }).regex(pattern, `must be ${what}`);
}

export const text = z.string().min(1);
export const count = z.int().min(1);
// Commas would split Glue's lists, spaces its --conf chain, and * or ? would widen a grant.
export const s3Uri = form(
  /^s3:\/\/[a-z0-9][a-z0-9.-]{1,61}[a-z0-9](\/[^\s,*?/]+)*\/?$/,
  'an S3 URI such as "s3://bucket/folder", without spaces, commas or wildcards',
);
export const namePart = form(
  /^[A-Za-z0-9]+([_-][A-Za-z0-9]+)*$/,
  "letters and digits, with single - or _ between them",
);
export const region = form(/^[a-z]{2}(-[a-z]+)+-\d$/, 'a region such as "us-east-1" or "us-gov-west-1"');
export const accountId = form(/^\d{12}$/, "twelve digits, in quotes");
export const secretId = form(
  /^(arn:aws[a-z-]*:secretsmanager:[a-z0-9-]+:\d{12}:secret:)?[\w/+=.@!-]+$/,
  "the name or ARN of a secret in Secrets Manager, not its value",
);

export function arn(service: string, resource: string): z.ZodString {
  const pattern = new RegExp(`^arn:aws[a-z-]*:${service}:[a-z0-9-]*:(\\d{12}|aws):${resource}[^\\s*]+$`);
  return form(pattern, `an ARN of the form arn:aws:${service}:…:${resource}NAME`);
}

export const roleArn = arn("iam", "role/");
const id = (kind: string): z.ZodString => form(new RegExp(`^${kind}-[0-9a-z]+$`), `an id such as "${kind}-0a1b2c3d"`);

/** A network interface takes this many security groups. */
export const GROUPS_LIMIT = 5;

export const network = z.strictObject({
  vpcId: id("vpc").describe("An existing VPC."),
  subnetIds: z.array(id("subnet")).min(1).describe("Private subnets, one per zone. Glue uses the first."),
  securityGroupIds: z
    .array(id("sg"))
    .min(1)
    .max(GROUPS_LIMIT)
    .optional()
    .describe("Up to five groups for Glue; one must admit all TCP from itself. Left out: they are created."),
});

export const crawler = z
  .strictObject({
    enabled: z.boolean().default(true).describe("With false no crawler is created or run. No job needs one."),
    name: text.optional().describe("An existing crawler, which brings its own database."),
    database: form(/^[a-z0-9_-]+$/, "lower-case letters, digits, - and _")
      .optional()
      .describe("The name of the database to create for the crawler."),
  })
  .refine(({ name, database }) => !(name && database), "takes name (an existing crawler) or database, not both");

export const lakeFormation = z.strictObject({
  enabled: z.boolean().default(false).describe("Grants each role its databases and tables in Lake Formation."),
  registered: z
    .array(z.enum(["warehouse", "landing"]))
    .default([])
    .describe("The folders that lie in a location registered with Lake Formation."),
});

export const diffAgainst = z.strictObject({
  databases: z
    .array(form(/^[a-z0-9_-]+$/, "the name of a database in Glue's catalog"))
    .default([])
    .describe("Their databases in Glue's catalog, which the job Operate may then read."),
  folders: z.array(s3Uri).default([]).describe("The folders that hold those tables' files."),
});

export const roles = z
  .strictObject({
    jobs: roleArn.describe("For every Glue job that has no roleArn of its own."),
    crawler: roleArn.describe("For the crawler."),
    stateMachines: roleArn.describe("For the state machines."),
    begin: roleArn.describe("For the Lambda that starts a run."),
    notify: roleArn.describe("For the Lambda that reports a run."),
    trigger: roleArn.describe("For the trigger's Lambda."),
    scheduler: roleArn.describe("For the scheduler."),
    schedulerExecution: roleArn.describe("For ECS, to start the scheduler."),
  })
  .partial();

/** Glue allows no longer. */
export const LONGEST_TIMEOUT_MINUTES = 7 * 24 * 60;

const job = z
  .strictObject({
    workers: z.int().min(2).max(299).describe("The ceiling of auto scaling; one worker is the driver."),
    workerType: z
      .enum(["G.1X", "G.2X", "G.4X", "G.8X"])
      .describe("The size of a worker, and so DuckDB's cores, memory and disk. Default: G.2X."),
    timeoutMinutes: count
      .max(LONGEST_TIMEOUT_MINUTES)
      .describe("When the job is ended. Each job has its own default, in common/pipeline/jobs.ts."),
    roleArn: roleArn.describe("An existing role for this job alone."),
  })
  .partial();

export const jobs = z.strictObject(
  Object.fromEntries([...ALL_JOBS.map(({ name }) => name), PIPELINE].map((name) => [name, job.optional()])),
);

export const subscriber = z.strictObject({
  protocol: z.enum(["email", "email-json", "https", "sms", "sqs", "lambda"]).describe("How SNS delivers."),
  endpoint: text.describe("The address, number, URL or ARN."),
});

export const stateBackend = z.strictObject({
  bucket: text.describe("An existing bucket."),
  key: text.optional().describe("Default: FSA-ENV-PROJECT.tfstate."),
  region: region.optional().describe("The bucket's region. Default: that of the deployment."),
  dynamodbTable: text.optional().describe("A table that locks the state. Left out: a lock file in the bucket."),
});

export const scheduler = z.strictObject({
  crontab: text
    .optional()
    .describe("A file, relative to the working folder, which the synth checks. Default: the shipped crontab."),
  allowedCidrs: z
    .array(z.cidrv4({ error: 'must be a network such as "10.0.0.0/16"' }))
    .default([])
    .describe(
      "The networks that may reach the status page, at the output scheduler_url. With none it has no address and no load balancer.",
    ),
  certificateArn: arn("acm", "certificate/")
    .optional()
    .describe("Serves the page by HTTPS. See docs/aws.md#the-status-pages-address."),
  hostName: form(/^[a-z0-9-]+(\.[a-z0-9-]+)+$/i, 'a host name such as "status.example.com", with no https:// or path')
    .optional()
    .describe("The page's name in your DNS. Required with certificateArn, which must cover it."),
  securityGroupIds: z
    .array(id("sg"))
    .min(1)
    .optional()
    .describe("Up to four groups that let the scheduler reach PostgreSQL. Left out: one is created."),
  replicas: z.int().min(0).max(10).default(1).describe("How many copies of the scheduler run. 0 stops it."),
  nodeImage: text
    .default("public.ecr.aws/docker/library/node:24.19.0-bookworm-slim")
    .describe("The image that runs the scheduler."),
  awsCliImage: text.default("public.ecr.aws/aws-cli/aws-cli:2.37.9").describe("The image that fetches its code."),
  registrySecretArn: arn("secretsmanager", "secret:").optional().describe("The login of a registry other than ECR."),
  ledgerSecretId: secretId.optional().describe("The login of the scheduler's ledger. Default: secretId."),
  ledgerSchema: form(/^[a-z_][a-z0-9_]{0,62}$/, "a lower-case PostgreSQL name")
    .optional()
    .describe("The ledger's schema. Default: project_env_scheduler."),
  tokenSecretId: secretId.optional().describe("Holds the token of pause, resume and run now."),
  deadManSecretId: secretId.optional().describe("Holds an outside monitor's URL, to ping every minute."),
});
