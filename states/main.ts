import { type JobName, MAIN_STAGES, MODELS_JOB } from "../common/pipeline/jobs";
import { CHECK_CRAWL, CRAWL_PAYLOAD, crawlerStates, START_CRAWL } from "./crawler";
import { withLifecycle, TO_FAILURE, TO_SUCCESS } from "./lifecycle";
import { type Branch, catchAll, type Definition, type States } from "./language";
import { asStepFailure, firstStateOf, jobStates, type MachineProps } from "./steps";

/** Each branch catches its own failure, since a failed branch would stop its siblings in the middle of their work. */
function parallel(stage: "Ingest" | "Transform", branches: Branch[], next: string): States {
  if (branches.length === 0) return {};
  const failures = branches.map((_, index) => ({ Variable: `$.branches[${index}].error`, IsPresent: true }));
  return {
    [`${stage}Parallel`]: {
      Type: "Parallel",
      Branches: branches,
      ResultPath: "$.branches",
      Catch: catchAll("ParallelFailed"),
      Next: `Check${stage}`,
    },
    [`Check${stage}`]: { Type: "Choice", Choices: [{ Or: failures, ...TO_FAILURE }], Default: next },
    ParallelFailed: asStepFailure("Pipeline", TO_FAILURE),
  };
}

/** It has only the deployed jobs, and no stage in which there is none. */
export function mainDefinition(props: MachineProps): Definition {
  const branchesOf = (jobs: readonly JobName[]): Branch[] =>
    jobs
      .filter((job) => job in props.jobs)
      .map((job) => ({ StartAt: firstStateOf(job), States: jobStates(props, job, { End: true }, { End: true }) }));
  const ingests = branchesOf(MAIN_STAGES.ingest);
  const transforms = branchesOf(MAIN_STAGES.transform);
  const hasCrawler = props.crawlerName !== undefined;
  const hasModels = MODELS_JOB.name in props.jobs;
  const hasSync = MAIN_STAGES.sync in props.jobs;

  const afterWork = hasCrawler ? { Next: CHECK_CRAWL } : TO_SUCCESS;
  const afterModels = hasSync ? "CheckSkipRDSSync" : afterWork.Next;
  const afterTransforms = hasModels ? firstStateOf(MODELS_JOB.name) : afterModels;
  const afterIngests = transforms.length > 0 ? "TransformParallel" : afterTransforms;
  const work = ingests.length > 0 ? "IngestParallel" : afterIngests;

  return withLifecycle(
    props,
    "Main",
    "The sources into Iceberg, into gold, and on request into PostgreSQL",
    {
      StartAt: hasCrawler ? START_CRAWL : work,
      States: {
        ...(hasCrawler && crawlerStates(props, work, TO_SUCCESS.Next)),
        ...parallel("Ingest", ingests, afterIngests),
        ...parallel("Transform", transforms, afterTransforms),
        ...(hasModels && jobStates(props, MODELS_JOB.name, { Next: afterModels }, TO_FAILURE)),
        ...(hasSync && {
          CheckSkipRDSSync: {
            Type: "Choice",
            Choices: [{ Variable: "$.skip_rds_sync", BooleanEquals: false, Next: firstStateOf(MAIN_STAGES.sync) }],
            Default: afterWork.Next,
          },
          ...jobStates(props, MAIN_STAGES.sync, afterWork, TO_FAILURE),
        }),
      },
    },
    hasCrawler ? CRAWL_PAYLOAD : {},
  );
}
