import type { StepFailure } from "../common/pipeline/execution";
import { ALL_JOBS, type GlueJobName, type Job, MAIN_STAGES, PIPELINE_INPUTS } from "../common/pipeline/jobs";
import { type Branch, catchAll, type Retrier, type State, type States, type Transition } from "./language";
import { JOB_SUCCEEDED, jobSucceeded, watcher } from "./watcher";
import { workerParameters, type Workers } from "./workers";

export interface MachineProps {
  /** `aws`, or `aws-us-gov` in GovCloud. */
  readonly partition: string;
  /** Each job as it is deployed. One that the config does not declare is absent, and with `glueRuns: "each"` so is Pipeline. */
  readonly jobs: Readonly<
    Record<GlueJobName, { readonly name: string; readonly timeoutMinutes: number; readonly size?: Workers }>
  >;
  /** Absent if the crawler is switched off. */
  readonly crawlerName?: string;
  /** What each reason of a reject means. */
  readonly reasons?: Readonly<Record<string, string>>;
  readonly beginArn: string;
  readonly notifyArn: string;
}

type ShippedJobName = (typeof MAIN_STAGES.transform)[number];

export const STATE_OF_JOB: Readonly<Record<GlueJobName, string>> = {
  Pipeline: "Pipeline",
  "Ingest-SSS-Farmrecords": "IngestSSS",
  "Ingest-PG-Reference-Tables": "IngestPGRefs",
  "Ingest-PG-CDC-Targets": "IngestPGCDC",
  ...(Object.fromEntries(MAIN_STAGES.transform.map((job) => [job, job.replaceAll("-", "")])) as Record<
    ShippedJobName,
    string
  >),
  "Transform-Models": "TransformModels",
  "Sync-Iceberg-To-RDS": "SyncToRDS",
  Publish: "Publish",
  "Iceberg-Maintenance": "IcebergMaintenance",
  "Extract-Tables": "ExtractTables",
  "Consolidate-Landing": "ConsolidateLanding",
  "Curate-Events": "CurateEvents",
  Operate: "Operate",
};

/** Retries when Glue is busy. A job that ran and failed is never retried: it would fail again. */
export const GLUE_BUSY_RETRY: Retrier = {
  ErrorEquals: [
    // A run that has ended still counts as concurrent for some seconds.
    "Glue.ConcurrentRunsExceededException",
    "Glue.ThrottlingException",
    "Glue.ResourceNumberLimitExceededException",
    "Glue.InternalServiceException",
    "Glue.OperationTimeoutException",
  ],
  IntervalSeconds: 10,
  BackoffRate: 2,
  MaxAttempts: 7,
  MaxDelaySeconds: 300,
};

/** Throttling comes under these names, but so can a missing right. The retries therefore end within a minute. */
export const GLUE_CATCH_ALL_RETRY: Retrier = {
  ErrorEquals: ["Glue.AWSGlueException", "Glue.GlueException"],
  IntervalSeconds: 3,
  BackoffRate: 2,
  MaxAttempts: 4,
};

/** Turns a caught error into a StepFailure. */
export function asStepFailure(step: StepFailure["step"], then: Transition): State {
  return { Type: "Pass", Parameters: { step, "error.$": "$" }, ...then };
}

/** This is longer than the job's own timeout, which leaves out the time that Glue takes to provision workers. */
export function taskTimeoutSeconds(props: MachineProps, job: GlueJobName): number {
  return (props.jobs[job].timeoutMinutes + 30) * 60;
}

export const firstStateOf = (job: GlueJobName): string => `Run${STATE_OF_JOB[job]}`;

/** Starts the job and waits for it. If the execution is stopped meanwhile, Step Functions stops the Glue run. */
function runner(props: MachineProps, job: GlueJobName, given: object): Branch {
  const name = STATE_OF_JOB[job];
  const takes: Pick<Job, "inputs" | "awaitsDelivery"> = ALL_JOBS.find((each) => each.name === job) ?? PIPELINE_INPUTS;
  const inputs = ["run_id", ...takes.inputs, ...(takes.awaitsDelivery ? ["scheduled"] : [])];
  return {
    StartAt: name,
    States: {
      [name]: {
        Type: "Task",
        Resource: `arn:${props.partition}:states:::glue:startJobRun.sync`,
        Parameters: {
          JobName: props.jobs[job].name,
          ...workerParameters(props.jobs, job),
          Arguments: {
            ...Object.fromEntries(inputs.map((input) => [`--${input}.$`, `$.arguments.${input}`])),
            ...given,
          },
        },
        ResultPath: null,
        TimeoutSeconds: taskTimeoutSeconds(props, job),
        Retry: [GLUE_BUSY_RETRY, GLUE_CATCH_ALL_RETRY],
        Next: `${name}Returned`,
      },
      [`${name}Returned`]: jobSucceeded,
    },
  };
}

/** Runs one job beside its watcher. The first of the states is `firstStateOf(job)`. `given` are more Glue arguments. */
export function jobStates(
  props: MachineProps,
  job: GlueJobName,
  onSuccess: Transition,
  onFailure: Transition,
  given: object = {},
): States {
  const name = STATE_OF_JOB[job];
  const succeeded = { ResultPath: null, Next: `${name}Succeeded` };
  return {
    [firstStateOf(job)]: {
      Type: "Parallel",
      Branches: [runner(props, job, given), watcher(props.partition, name, props.jobs[job].name, job)],
      Catch: [{ ErrorEquals: [JOB_SUCCEEDED], ...succeeded }, ...catchAll(`${name}Failed`)],
      ...succeeded,
    },
    [succeeded.Next]: { Type: "Pass", ...onSuccess },
    [`${name}Failed`]: asStepFailure(job, onFailure),
  };
}
