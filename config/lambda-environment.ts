/** The environment variables of each Lambda, and beside them the AWS calls that its role must allow. */
import type { GlueJobName } from "../common/pipeline/jobs";
import { STATE_FOLDER } from "../common/pipeline/report";

/** These keys are relative to the warehouse. */
export const LEASE_KEY = `${STATE_FOLDER}/lease.json`;
export const LAST_DELIVERY_KEY = `${STATE_FOLDER}/last-delivery.json`;

/** GLUE_JOBS, as JSON. `logGroup` is the one that gets the job's standard output and error. */
export type GlueJobs = Readonly<Partial<Record<GlueJobName, { readonly name: string; readonly logGroup: string }>>>;

/**
 * s3:GetObject and s3:PutObject on LEASE_KEY; states:DescribeExecution on the executions of all three machines;
 * glue:GetJobRuns on every job.
 */
export type BeginEnvironment = {
  /** An s3:// URI. */
  readonly WAREHOUSE: string;
  readonly GLUE_JOBS: string;
  /** Set if the config has checks. Their names may not fit here, so the jobs refuse an unknown name in `force`. */
  readonly HAS_CHECKS?: string;
};

/** s3:ListBucket and s3:GetObject below `_athenafarm/reports/`; sns:Publish; secretsmanager:GetSecretValue. */
export type NotifyEnvironment = {
  readonly WAREHOUSE: string;
  readonly GLUE_JOBS: string;
  /** The FSA-ENV-PROJECT prefix: the metrics' `Pipeline` dimension, and the start of each subject. */
  readonly PIPELINE: string;
  /** The config's name, as `--env` takes it. */
  readonly ATHENAFARM_ENV: string;
  readonly METRIC_NAMESPACE: string;
  readonly TOPIC_ARN: string;
  /** A secret whose whole text is a Slack or Teams webhook URL. */
  readonly WEBHOOK_SECRET_ID?: string;
  /** The address of the status page, if it has one. */
  readonly STATUS_URL?: string;
};

/**
 * s3:ListBucket on the landing zone; s3:ListBucket (as a prefix), s3:GetObject and s3:PutObject on LAST_DELIVERY_KEY;
 * states:StartExecution on Main.
 */
export type TriggerEnvironment = {
  readonly WAREHOUSE: string;
  /** An s3:// URI. */
  readonly LANDING: string;
  /** The completion marker's file name, such as `_SUCCESS`: in each table's folder, or once above them all. */
  readonly MARKER: string;
  /** As JSON: `folders`, which has that of each table, and `exclude`. */
  readonly LAYOUT: string;
  readonly MAIN_ARN: string;
  /** Main's input, as JSON. */
  readonly MAIN_INPUT: string;
};
