import {
  ALL_JOBS,
  type Job,
  MAIN_STAGES,
  MAIN_STEPS,
  MODELS_JOB,
  PIPELINE,
  PIPELINE_INPUTS,
  stagesOf,
  type Store,
  takesEngine,
  TRANSFORMS,
} from "../common/pipeline/jobs";
import { sum } from "../common/wording";
import defaults from "../glue/athenafarm/settings.json";
import { hasFileSources, hasReferenceTables, hasSyncedModels, usesPostgres, usesShipped } from "./declared";
import { hasModelsOrChecks } from "./models";
import type { Config } from "./schema";
import { LONGEST_TIMEOUT_MINUTES } from "./schema/infrastructure";

/** Glue allows no fewer, though DuckDB uses only the driver. */
const LEAST_WORKERS = 2;
/** Pipeline limits each step itself. Its own limit is longer by this much, so that the step's comes first. */
const PIPELINE_SLACK_MINUTES = 10;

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
  const jobs = singleJobsOf(config);
  const steps = jobs.filter(({ name }) => MAIN_STEPS.some((step) => step === name));
  return glueRunsOf(config) === "one" && steps.length > 0 ? [...jobs, pipelineJob(config, steps)] : jobs;
}

/** One job would do without the roles that a config gives to single steps, unless it gives that job a role too. */
export function glueRunsOf({ glueRuns, jobs }: Config): NonNullable<Config["glueRuns"]> {
  return glueRuns ?? (!jobs[PIPELINE]?.roleArn && MAIN_STEPS.some((step) => jobs[step]?.roleArn) ? "each" : "one");
}

/** It does all that the steps do, on the largest workers that any of them has. */
function pipelineJob(config: Config, steps: readonly DeployedJob[]): DeployedJob {
  const timeoutOf = (name: string): number => steps.find((step) => step.name === name)?.timeoutMinutes ?? 0;
  const longestRun = (syncs: boolean): number =>
    sum(stagesOf((name) => timeoutOf(name) > 0, syncs).map((stage) => Math.max(...stage.map(timeoutOf))));
  // Publish needs no more than the smallest worker.
  const sized = steps.filter(({ name }) => name !== MAIN_STAGES.publish);
  return {
    name: PIPELINE,
    description: "Runs all the steps of Main",
    ...PIPELINE_INPUTS,
    timeoutMinutes: Math.min(
      Math.max(longestRun(true), longestRun(false)) + PIPELINE_SLACK_MINUTES,
      LONGEST_TIMEOUT_MINUTES,
    ),
    reads: [...new Set(steps.flatMap(({ reads }) => reads))],
    writes: [...new Set(steps.flatMap(({ writes }) => writes))],
    workers: Math.max(...sized.map(({ workers }) => workers)),
    sparkWorkers: config.jobs[PIPELINE]?.workers ?? Math.max(...sized.map(({ sparkWorkers }) => sparkWorkers)),
    // The types' names sort by size.
    workerType: sized.map(({ workerType }) => workerType).reduce((a, b) => (a > b ? a : b)),
    roleArn: config.roles.jobs,
    ...config.jobs[PIPELINE],
  };
}

/** Publish needs the rights of a transform, so a config that names the transforms' roles need not name one more. */
export function lenderOfPublishRole(config: Config): string | undefined {
  if (config.jobs[MAIN_STAGES.publish]?.roleArn) return undefined;
  return TRANSFORMS.find((name) => config.jobs[name]?.roleArn && !whyUndeployed(config, name));
}

/** The jobs that can be started alone, which are all but Pipeline. */
export function singleJobsOf(config: Config): DeployedJob[] {
  const lender = lenderOfPublishRole(config);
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
    roleArn: lender && job.name === MAIN_STAGES.publish ? config.jobs[lender]?.roleArn : config.roles.jobs,
    ...config.jobs[job.name],
  }));
}

/** A config that gives one of Main's jobs more workers than DuckDB needs asks for a cluster. */
export function asksForCluster(config: Config): boolean {
  return [...MAIN_STEPS, PIPELINE].some((name) => (config.jobs[name]?.workers ?? 0) > LEAST_WORKERS);
}

/** Says what to do about a job of Main that would have nothing to do in this project. */
export function whyIdle(config: Config, name: unknown): string | undefined {
  const [files, references, targets] = MAIN_STAGES.ingest;
  const needs: [readonly unknown[], (config: Config) => boolean, string][] = [
    [[files], hasFileSources, "Add a table to contract.sap in the config."],
    [[references], hasReferenceTables, "Add a table to contract.reference in the config."],
    [[targets, MAIN_STAGES.sync], hasSyncedModels, "Give a model a syncTo in the config."],
    [MAIN_STAGES.transform, usesShipped, "It belongs to the shipped project, which the config leaves out."],
    [[MAIN_STAGES.publish], () => usesShipped(config) || hasModelsOrChecks(config), "Add models to the config."],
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
