import { LEASE_WAIT_HOURS, type ProjectFacts } from "../common/pipeline/execution";
import type { MachineName } from "../common/pipeline/input";
import type { GlueJobName } from "../common/pipeline/jobs";
import { type Branch, catchAll, type Definition, type Retrier, type TaskState } from "./language";
import { asStepFailure, type MachineProps, taskTimeoutSeconds } from "./steps";
import { withWorkers } from "./workers";

export const TO_SUCCESS = { Next: "Notify" } as const;
export const TO_FAILURE = { Next: "NotifyFailure" } as const;

/** The time allowed for the pauses between retries. */
const SLACK_HOURS = 6;

const LAMBDA_RETRY: Retrier = {
  ErrorEquals: [
    "Lambda.ServiceException",
    "Lambda.AWSLambdaException",
    "Lambda.SdkClientException",
    "Lambda.ClientExecutionTimeoutException",
    "Lambda.TooManyRequestsException",
    "Sandbox.Timedout",
  ],
  IntervalSeconds: 2,
  BackoffRate: 2,
  MaxAttempts: 6,
};

/**
 * Wraps a machine's own states in those that all machines share: Begin and the wait for the lease come first, and the
 * notifier last. `work` must end with TO_SUCCESS, or with TO_FAILURE and the failure as its output. `findings` is what the
 * notifier is told after a success.
 */
export function withLifecycle(
  props: MachineProps,
  machine: MachineName,
  comment: string,
  work: Branch,
  findings: object = {},
): Definition {
  const invoke = (arn: string, more: object = {}): Omit<TaskState, "Catch"> => ({
    Type: "Task",
    Resource: `arn:${props.partition}:states:::lambda:invoke`,
    Parameters: {
      FunctionName: arn,
      Payload: {
        machine,
        "arn.$": "$$.Execution.Id",
        "name.$": "$$.Execution.Name",
        "startedAt.$": "$$.Execution.StartTime",
        "input.$": "$$.Execution.Input",
        ...more,
      },
    },
    TimeoutSeconds: 300,
    Retry: [LAMBDA_RETRY],
  });
  // The reasons are pairs, since Step Functions would take a key that ends in .$ for a path.
  const project: ProjectFacts = { jobs: Object.keys(props.jobs), reasons: Object.entries(props.reasons ?? {}) };
  const { StartAt, States } = withWorkers(props.jobs, work);
  const jobSeconds = Object.keys(props.jobs).reduce(
    (sum, job) => sum + taskTimeoutSeconds(props, job as GlueJobName),
    0,
  );

  return {
    Comment: comment,
    // A Catch cannot catch this timeout, so it is longer than all the timeouts of the tasks together.
    TimeoutSeconds: (LEASE_WAIT_HOURS + SLACK_HOURS) * 3600 + jobSeconds,
    StartAt: "Begin",
    States: {
      Begin: { ...invoke(props.beginArn), OutputPath: "$.Payload", Catch: catchAll("BeginFailed"), Next: "CheckLease" },
      BeginFailed: asStepFailure("Begin", TO_FAILURE),
      CheckLease: {
        Type: "Choice",
        Choices: [{ Variable: "$.waitingFor", IsPresent: true, Next: "WaitForLease" }],
        Default: StartAt,
      },
      WaitForLease: { Type: "Wait", Seconds: 60, Next: "Begin" },
      ...States,
      Notify: {
        ...invoke(props.notifyArn, { project, ...findings }),
        OutputPath: "$.Payload",
        Catch: catchAll("NotifierFailed"),
        End: true,
      },
      NotifyFailure: {
        ...invoke(props.notifyArn, { project, "outcome.$": "$" }),
        Catch: catchAll("FailedUnreported"),
        Next: "Failed",
      },
      Failed: { Type: "Fail", Error: "RunFailed", CausePath: "$.Payload.asText" },
      FailedUnreported: {
        Type: "Fail",
        Error: "RunFailed",
        Cause: "The run failed, and so did its notifier. The execution's history has both causes.",
      },
      // Only a failed execution raises an alarm, and the run's warnings would otherwise be lost.
      NotifierFailed: {
        Type: "Fail",
        Error: "NotifierFailed",
        Cause: "The run's work is done, but its notifier failed. The execution's history has the cause.",
      },
    },
  };
}
