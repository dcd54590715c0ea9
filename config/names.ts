import { createHash } from "node:crypto";
import type { MachineName } from "../common/pipeline/input";
import { usesShipped } from "./declared";
import type { Config } from "./schema";

export const LAYERS = ["raw", "ref", "cdc", "gold", "curated"] as const;
export type Layer = (typeof LAYERS)[number];
export type LambdaName = "Begin" | "NotifyPipeline" | "Trigger";
export type BucketName = "warehouse" | "landing" | "artifacts";

export interface Names {
  /** `FSA-ENV-PROJECT`: the start of most names, and the `Pipeline` dimension of every metric. */
  readonly prefix: string;
  readonly metricNamespace: string;
  readonly crawler: string;
  readonly crawlerDatabase: string;
  readonly connection: string;
  readonly secret: string;
  /** The SSM path under which one deploy leaves notes for the next. */
  readonly deployNotes: string;
  readonly ledgerSchema: string;
  readonly schedulerLogs: string;
  /** For load balancers, whose names have at most 32 characters. */
  readonly short: string;
  /** Any other resource: a Lambda, a role, an alarm. */
  of(what: string): string;
  job(name: string): string;
  machine(name: MachineName): string;
  database(layer: Layer): string;
  /** Glue writes to the groups `<this>/error` and `<this>/output`. */
  jobLogs(name: string): string;
  lambdaLogs(name: LambdaName): string;
  machineLogs(name: MachineName): string;
  /** A bucket that the stack creates. Bucket names are global, hence the account. */
  bucket(name: BucketName, account: string): string;
}

export function partitionOf(region: string): string {
  if (region.startsWith("us-gov-")) return "aws-us-gov";
  return region.startsWith("cn-") ? "aws-cn" : "aws";
}

export const logGroupOfJob = (glueJob: string): string => `/aws-glue/jobs/${glueJob}`;

export function namesOf(config: Config): Names {
  const [env, project] = [config.deployEnv.toLowerCase(), config.project.toLowerCase()];
  const prefix = `FSA-${env}-${project}`.toUpperCase();
  const of = (what: string): string => `${prefix}-${what}`;
  const snake = `${project}_${env}`.replaceAll("-", "_");
  const kebab = prefix.toLowerCase().replaceAll("_", "-");
  // The agency's names for the crawler and its database hold no project, and the latter no environment. Other
  // deployments in the account need a suffix.
  const isDefaultProject = project === "athenafarm";
  const databaseSuffix = isDefaultProject ? (env === "dev" ? "" : `-${env}`) : `-${project}-${env}`;
  const crawlerPrefix = isDefaultProject ? `FSA-${env.toUpperCase()}` : prefix;
  const [crawler, crawlerDatabase] = usesShipped(config)
    ? [`${crawlerPrefix}-SSS-Farmrecords-Crawler`, `sss-farmrecords${databaseSuffix}`]
    : [of("Landing-Crawler"), `${snake}_landing`];
  return {
    prefix,
    metricNamespace: "athenafarm",
    crawler: config.crawler.name ?? crawler,
    crawlerDatabase: config.crawler.database ?? crawlerDatabase,
    connection: config.glueConnection ?? of("Network"),
    secret: config.secretId ?? of("Postgres"),
    deployNotes: `/${project}/${env}/deploy-v1`,
    schedulerLogs: `/ecs/${of("Scheduler")}`,
    ledgerSchema: config.scheduler.ledgerSchema ?? `${snake}_scheduler`,
    short: `${kebab.slice(0, 25)}-${createHash("sha256").update(prefix).digest("hex").slice(0, 6)}`,
    of,
    job: of,
    machine: of,
    database: (layer) => `${snake}_${layer}`,
    jobLogs: (name) => logGroupOfJob(of(name)),
    lambdaLogs: (name) => `/aws/lambda/${of(name)}`,
    // Below this prefix, log groups do not fill up the account's resource policy.
    machineLogs: (name) => `/aws/vendedlogs/states/${of(name)}`,
    bucket: (name, account) => `${kebab}-${name}-${account}`,
  };
}
