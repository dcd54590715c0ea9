import { type JobName, PIPELINE, stagesOf, stepArguments } from "../common/pipeline/jobs";
import { CHECK_CRAWL, CRAWL_PAYLOAD, crawlerStates, START_CRAWL } from "./crawler";
import { withLifecycle, TO_FAILURE, TO_SUCCESS } from "./lifecycle";
import { type Branch, catchAll, type Definition } from "./language";
import { asStepFailure, firstStateOf, jobStates, type MachineProps } from "./steps";

/** Runs a stage, and goes on to `next` if all its steps succeed. */
function stageBefore(props: MachineProps, stage: readonly JobName[], next: Branch): Branch {
  const [first, ...others] = stage;
  if (!first) return next;
  if (others.length === 0) {
    const states = jobStates(props, first, { Next: next.StartAt }, TO_FAILURE, stepArguments(first));
    return { StartAt: firstStateOf(first), States: { ...states, ...next.States } };
  }
  // Each branch catches its own failure, since a failed branch would stop its siblings in the middle of their work.
  const Branches = stage.map((job) => ({
    StartAt: firstStateOf(job),
    States: jobStates(props, job, { End: true }, { End: true }, stepArguments(job)),
  }));
  const failures = stage.map((_, index) => ({ Variable: `$.branches[${index}].error`, IsPresent: true }));
  const [kind] = first.split("-");
  return {
    StartAt: `${kind}Parallel`,
    States: {
      [`${kind}Parallel`]: {
        Type: "Parallel",
        Branches,
        ResultPath: "$.branches",
        Catch: catchAll("ParallelFailed"),
        Next: `Check${kind}`,
      },
      [`Check${kind}`]: { Type: "Choice", Choices: [{ Or: failures, ...TO_FAILURE }], Default: next.StartAt },
      ParallelFailed: asStepFailure(PIPELINE, TO_FAILURE),
      ...next.States,
    },
  };
}

/** A Glue run for each step. A run that syncs and one that does not differ only in their last stage. */
function runEach(props: MachineProps, next: string): Branch {
  const isDeployed = (job: JobName): boolean => job in props.jobs;
  const [withSync, withoutSync] = [stagesOf(isDeployed, true), stagesOf(isDeployed, false)];
  const common = withSync.filter((stage, index) => stage[0] === withoutSync[index]?.[0]);
  const chain = (stages: readonly JobName[][], end: Branch): Branch =>
    stages.reduceRight((after, stage) => stageBefore(props, stage, after), end);
  const rest = (stages: readonly JobName[][]): Branch =>
    chain(stages.slice(common.length), { StartAt: next, States: {} });
  const [syncing, skipping] = [rest(withSync), rest(withoutSync)];
  if (syncing.StartAt === skipping.StartAt) return chain(common, skipping);
  return chain(common, {
    StartAt: "CheckSkipRDSSync",
    States: {
      CheckSkipRDSSync: {
        Type: "Choice",
        Choices: [{ Variable: "$.skip_rds_sync", BooleanEquals: false, Next: syncing.StartAt }],
        Default: skipping.StartAt,
      },
      ...syncing.States,
      ...skipping.States,
    },
  });
}

/** It starts Pipeline if that job is deployed, and otherwise each of the deployed steps. */
export function mainDefinition(props: MachineProps): Definition {
  const hasCrawler = props.crawlerName !== undefined;
  const afterWork = hasCrawler ? CHECK_CRAWL : TO_SUCCESS.Next;
  const work =
    PIPELINE in props.jobs
      ? { StartAt: firstStateOf(PIPELINE), States: jobStates(props, PIPELINE, { Next: afterWork }, TO_FAILURE) }
      : runEach(props, afterWork);

  return withLifecycle(
    props,
    "Main",
    "The sources into Iceberg, into gold, and on request into PostgreSQL",
    {
      StartAt: hasCrawler ? START_CRAWL : work.StartAt,
      States: { ...(hasCrawler && crawlerStates(props, work.StartAt, TO_SUCCESS.Next)), ...work.States },
    },
    hasCrawler ? CRAWL_PAYLOAD : {},
  );
}
