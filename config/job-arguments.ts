import { type Job, PIPELINE, stagesOf, stepArguments, type Store, takesEngine } from "../common/pipeline/jobs";
import { projectSettings } from "./declared";
import { singleJobsOf } from "./deployed-jobs";
import { LAYERS, namesOf } from "./names";
import { batchLogGroup, otherJobArguments } from "./other-jobs";
import type { Config } from "./schema";

/** The arguments in which a run on AWS differs from a local one: where the data and the login are. */
export interface JobEdges {
  /** An s3:// URI or an absolute directory, like `landing`. */
  readonly warehouse: string;
  readonly landing?: string;
  readonly secretId?: string;
  /** Whether the user asked for a cluster, which makes the engine `auto` choose Spark. */
  readonly isCluster?: boolean;
}

export function touches(job: Job, store: Store): boolean {
  return job.reads.includes(store) || job.writes.includes(store);
}

function targetOf(config: Config, job: Job): Record<string, string> {
  const layer = touches(job, "gold") ? "gold" : LAYERS.find((each) => job.writes.includes(each));
  return layer ? { "--target_database": namesOf(config).database(layer) } : {};
}

/** Main's stages, for night/job.py. A step gets Pipeline's arguments, and those that are listed with it. */
function pipelineSteps(config: Config): string {
  const steps = new Map(
    singleJobsOf(config).map((job) => [
      job.name,
      {
        job: job.name,
        timeoutMinutes: job.timeoutMinutes,
        arguments: { ...targetOf(config, job), ...stepArguments(job.name) },
      },
    ]),
  );
  const stages = (syncs: boolean): unknown[] =>
    stagesOf((name) => steps.has(name), syncs).map((stage) => stage.map((name) => steps.get(name)));
  return JSON.stringify({ withSync: stages(true), withoutSync: stages(false) });
}

/** The arguments that a job gets on every run, by `--name`. A state machine adds those of the run. */
export function jobArguments(config: Config, job: Job, edges: JobEdges): Record<string, string> {
  const names = namesOf(config);
  const { rds, guards, landing, maintenance, history, contract } = config;
  const extract =
    job.declaredBy === "extract" ? { ...config.ownTables.extract, logGroup: batchLogGroup(config) } : undefined;
  // A local Spark cannot reach S3, so there the command line gives the folders.
  const declared = Object.entries(otherJobArguments(config, job)).filter(
    ([, value]) => edges.warehouse.startsWith("s3://") || !value?.startsWith("s3://"),
  );
  const all = {
    ...Object.fromEntries(declared),
    "--env": config.deployEnv,
    "--iceberg_warehouse": edges.warehouse,
    "--sss_database": names.database("raw"),
    "--ref_database": names.database("ref"),
    "--cdc_database": names.database("cdc"),
    "--curated_database": touches(job, "curated") && names.database("curated"),
    ...(job.name === PIPELINE ? { "--steps": pipelineSteps(config) } : targetOf(config, job)),
    "--landing_path": touches(job, "landing") && edges.landing,
    "--secret_id": touches(job, "postgres") && edges.secretId,
    "--default_engine": takesEngine(job) && config.engine,
    "--cluster": takesEngine(job) && edges.isCluster && "true",
    "--settings": JSON.stringify({ rds, guards, landing, maintenance, history, extract, ...projectSettings(config) }),
    "--contract": contract && JSON.stringify(contract),
  };
  return Object.fromEntries(Object.entries(all).filter((entry): entry is [string, string] => Boolean(entry[1])));
}
