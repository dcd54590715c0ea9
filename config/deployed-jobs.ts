import {
  ALL_JOBS,
  type Job,
  MAIN_JOBS,
  MAIN_STAGES,
  MODELS_JOB,
  type Store,
  takesEngine,
} from "../common/pipeline/jobs";
import defaults from "../glue/athenafarm/settings.json";
import { hasFileSources, hasReferenceTables, hasSyncedModels, usesPostgres, usesShipped } from "./declared";
import { hasModelsOrChecks } from "./models";
import type { Config } from "./schema";

/** Glue allows no fewer, though DuckDB uses only the driver. */
const LEAST_WORKERS = 2;

export interface DeployedJob extends Job {
  readonly workerType: string;
  /** Its `workers` in a run that asks for Spark. */
  readonly sparkWorkers: number;
  /** An existing role. Without it the job gets one of its own. */
  readonly roleArn?: string;
}

/** How long the ingest may wait for a delivery: for its marker, and for its files to be left alone. */
export function longestWaitMinutes(landing: Config["landing"]): number {
  const { waitMinutes, settleMinutes } = { ...defaults.landing, ...landing };
  return Math.ceil(waitMinutes + settleMinutes);
}

/** The jobs of one environment, with its overrides. Resources, grants and state machines all follow this list. */
export function jobsOf(config: Config): DeployedJob[] {
  const present: Partial<Record<Store, boolean>> = {
    landing: hasFileSources(config),
    postgres: usesPostgres(config),
    curated: config.ownTables.curate !== undefined,
  };
  const exists = (store: Store): boolean => present[store] ?? true;
  const usesSpark = config.engine === "spark" || (config.engine === "auto" && asksForCluster(config));
  // The shipped timeout has room for the default waits only.
  const longerWait = Math.max(0, longestWaitMinutes(config.landing) - longestWaitMinutes(undefined));
  return ALL_JOBS.filter(({ name }) => !whyUndeployed(config, name)).map((job: Job) => ({
    ...job,
    timeoutMinutes: job.timeoutMinutes + (job.awaitsDelivery ? longerWait : 0),
    reads: job.declaredBy ? job.reads : job.reads.filter(exists),
    writes: job.writes.filter(exists),
    workers: takesEngine(job) && !usesSpark ? LEAST_WORKERS : job.workers,
    sparkWorkers: config.jobs[job.name]?.workers ?? job.workers,
    workerType: "G.2X",
    roleArn: config.roles.jobs,
    ...config.jobs[job.name],
  }));
}

/** A config that gives one of Main's jobs more workers than DuckDB needs asks for a cluster. */
export function asksForCluster(config: Config): boolean {
  return [...MAIN_JOBS, MODELS_JOB.name].some((name) => (config.jobs[name]?.workers ?? 0) > LEAST_WORKERS);
}

/** Says what to do about a job of Main that would have nothing to do in this project. */
export function whyIdle(config: Config, name: unknown): string | undefined {
  const [files, references, targets] = MAIN_STAGES.ingest;
  const needs: [readonly unknown[], (config: Config) => boolean, string][] = [
    [[files], hasFileSources, "Add a table to contract.sap in the config."],
    [[references], hasReferenceTables, "Add a table to contract.reference in the config."],
    [[targets, MAIN_STAGES.sync], hasSyncedModels, "Give a model a syncTo in the config."],
    [MAIN_STAGES.transform, usesShipped, "It belongs to the shipped project, which the config leaves out."],
  ];
  const fix = needs.find(([jobs, isMet]) => jobs.includes(name) && !isMet(config))?.[2];
  return fix && `${name} has no work in this project. ${fix}`;
}

/** Says what to do about a job that this config does not deploy. */
export function whyUndeployed(config: Config, name: unknown): string | undefined {
  const job: Job | undefined = ALL_JOBS.find((each) => each.name === name);
  if (job === MODELS_JOB && !hasModelsOrChecks(config)) {
    return `${job.name} is deployed only when it has work. Add models or checks to the config.`;
  }
  if (!job?.declaredBy || config.ownTables[job.declaredBy]) return whyIdle(config, name);
  return `${job.name} is deployed only when declared. Add ownTables.${job.declaredBy} to the config.`;
}
