import { capitalized } from "../wording";
import { SHIPPED } from "./shipped";

/** What a job may read or write. Its IAM grants are derived from these. */
export type Store = "landing" | "raw" | "ref" | "cdc" | "gold" | "curated" | "postgres";

/** Execution inputs that a state machine hands on to a job, as `--name` arguments. */
export type RunInput =
  "full_load" | "as_of" | "force" | "engine" | "skip_rds_sync" | "snapshot_retention_hours" | "action" | "request";

/** The inputs of the other jobs. One that is left out reaches the job as the text `default`. */
export type OtherInput = "batch" | "extract_target" | "PARTITION_DATE" | (typeof SWITCHES)[number];

/** On the command line these need no value, and take `--no-` before them. */
export const SWITCHES = ["upload_data", "run_glue_crawler", "run_github_workflow", "upload_logs", "DRY_RUN"] as const;

export interface Job {
  /** Also the stem of its script in glue/jobs. */
  readonly name: string;
  readonly description: string;
  /** The most workers that Glue's auto scaling may use when the job runs on Spark. */
  readonly workers: number;
  readonly timeoutMinutes: number;
  readonly inputs: readonly (RunInput | OtherInput)[];
  /** It waits for the landing zone, and so gets `--scheduled` too. */
  readonly awaitsDelivery?: true;
  readonly reads: readonly Store[];
  readonly writes: readonly Store[];
  /** Its key in the config's `ownTables`, without which it is not deployed. */
  readonly declaredBy?: "extract" | "consolidate" | "curate";
}

/** Each shipped model has a job of its own, which is named after it, as in the jobs' iceberg/checkpoint.py. */
export const SHIPPED_JOBS = Object.keys(SHIPPED.models).map((model) => {
  const words = model.split("_").map(capitalized);
  const name = `Transform-${words.join("-")}` as keyof typeof SHIPPED.jobs;
  return {
    name,
    description: `Brings ${model} and its rejects up to date`,
    ...SHIPPED.jobs[name],
    inputs: ["full_load", "as_of", "force", "engine"],
    reads: ["raw", "ref"],
    writes: ["gold"],
  } as const satisfies Job;
});

export const JOBS = [
  {
    name: "Ingest-SSS-Farmrecords",
    description: "Reads the files of the landing zone into the raw tables",
    workers: 10,
    timeoutMinutes: 180,
    inputs: ["full_load", "force", "engine"],
    awaitsDelivery: true,
    reads: ["landing"],
    writes: ["raw"],
  },
  {
    name: "Ingest-PG-Reference-Tables",
    description: "Mirrors the reference tables from PostgreSQL",
    workers: 4,
    timeoutMinutes: 90,
    inputs: ["full_load", "force", "engine"],
    reads: ["postgres"],
    writes: ["ref"],
  },
  {
    name: "Ingest-PG-CDC-Targets",
    description: "Mirrors the PostgreSQL tables that models are synced to",
    workers: 4,
    timeoutMinutes: 90,
    inputs: ["full_load", "engine"],
    reads: ["postgres"],
    writes: ["cdc"],
  },
  ...SHIPPED_JOBS,
  {
    name: "Sync-Iceberg-To-RDS",
    description: "Publishes the run's rows in gold, and makes PostgreSQL's tables agree with them",
    workers: 4,
    timeoutMinutes: 180,
    inputs: ["full_load", "as_of", "force", "engine"],
    // The period follows from the sources.
    reads: ["raw", "ref"],
    writes: ["cdc", "gold", "postgres"],
  },
  {
    name: "Publish",
    description: "Publishes the rows of a run that does not sync",
    workers: 2,
    timeoutMinutes: 30,
    inputs: ["as_of", "force", "engine"],
    reads: ["raw", "ref"],
    writes: ["gold"],
  },
  {
    name: "Iceberg-Maintenance",
    description: "Compacts every table, expires old snapshots and removes orphan files",
    workers: 4,
    timeoutMinutes: 180,
    inputs: ["snapshot_retention_hours"],
    reads: [],
    writes: ["raw", "ref", "cdc", "gold", "curated"],
  },
  {
    name: "Operate",
    description: "Does the work of commands such as doctor, diff, why, plan and rollback",
    workers: 4,
    timeoutMinutes: 60,
    inputs: ["action", "request", "as_of", "engine", "force"],
    reads: ["landing", "raw", "ref", "postgres"],
    // A correction that syncs brings the mirrors up to date.
    writes: ["gold", "cdc"],
  },
] as const satisfies readonly Job[];

/** Main runs it after the other transforms, but only if the config has models or checks. */
export const MODELS_JOB = {
  name: "Transform-Models",
  description: "Brings the project's own tables up to date, and runs its checks",
  workers: 4,
  timeoutMinutes: 120,
  inputs: ["full_load", "as_of", "force", "engine"],
  reads: ["raw", "ref"],
  writes: ["gold"],
} as const satisfies Job;

/** The other jobs, which are no part of Main. Only the Job machine runs them. */
const OTHER_JOBS = [
  {
    name: "Extract-Tables",
    description: "Copies a batch of database tables to Parquet, by year and status",
    workers: 4,
    timeoutMinutes: 240,
    inputs: ["batch", "extract_target", "upload_data", "run_glue_crawler", "run_github_workflow", "upload_logs"],
    reads: ["postgres"],
    writes: [],
    declaredBy: "extract",
  },
  {
    name: "Consolidate-Landing",
    description: "Turns a day's small Parquet files into a few, with the latest row of each key",
    workers: 2,
    timeoutMinutes: 60,
    inputs: ["PARTITION_DATE", "DRY_RUN"],
    reads: [],
    writes: [],
    declaredBy: "consolidate",
  },
  {
    name: "Curate-Events",
    description: "Merges new raw events into an Iceberg table, and sets faulty ones aside",
    workers: 4,
    timeoutMinutes: 60,
    inputs: ["full_load"],
    reads: [],
    writes: ["curated"],
    declaredBy: "curate",
  },
] as const satisfies readonly Job[];

export const ALL_JOBS = [...JOBS, MODELS_JOB, ...OTHER_JOBS] as const;

export type JobName = (typeof ALL_JOBS)[number]["name"];

/** The Glue job that runs all of Main's steps, unless the config's `glueRuns` is `each`. */
export const PIPELINE = "Pipeline";

/** What Pipeline takes from a run. The rest of its definition follows from the project's steps. */
export const PIPELINE_INPUTS = {
  inputs: ["full_load", "as_of", "force", "engine", "skip_rds_sync"],
  awaitsDelivery: true,
} as const satisfies Partial<Job>;

export type GlueJobName = JobName | typeof PIPELINE;

export const isGlueJob = (name: string): boolean => name === PIPELINE || ALL_JOBS.some((job) => job.name === name);

/** The jobs that Main may have, which are its steps. */
export const MAIN_STAGES = {
  ingest: ["Ingest-SSS-Farmrecords", "Ingest-PG-Reference-Tables", "Ingest-PG-CDC-Targets"],
  transform: SHIPPED_JOBS.map(({ name }) => name),
  models: MODELS_JOB.name,
  sync: "Sync-Iceberg-To-RDS",
  publish: "Publish",
} as const satisfies Record<string, JobName | readonly JobName[]>;

export const MAIN_STEPS: readonly JobName[] = Object.values(MAIN_STAGES).flat();

/** The steps that build models. In Main they hold their rows back, for the last step to publish. */
export const TRANSFORMS: readonly JobName[] = [...MAIN_STAGES.transform, MAIN_STAGES.models];

/** The order of a run of Main. Its stages run in turn, and the steps of a stage side by side. */
export function stagesOf(isDeployed: (job: JobName) => boolean, syncs: boolean): JobName[][] {
  const { ingest, transform, models, sync, publish } = MAIN_STAGES;
  const stages: (readonly JobName[])[] = [ingest, transform, [models], [syncs && isDeployed(sync) ? sync : publish]];
  return stages.map((stage) => stage.filter(isDeployed)).filter((stage) => stage.length > 0);
}

/** The arguments that a job gets only as a step of Main. */
export const stepArguments = (job: string): Record<string, string> =>
  TRANSFORMS.some((each) => each === job) ? { "--hold": "true" } : {};

/** Main's jobs and Operate run on either engine. The others have no choice. */
export function takesEngine(job: Job): boolean {
  return job.inputs.includes("engine");
}
