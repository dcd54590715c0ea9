/**
 * Step Functions can take minutes to notice that a Glue run has ended. So a second branch, the watcher, asks Glue itself.
 * The branch that learns of the end first reaches a Fail state, which is the only way to end a Parallel state early.
 *
 * The job is still started with `.sync`, so stopping the execution stops the job. A task token would be simpler, but
 * Glue logs a job's arguments, and a job that is killed sends no token back.
 */
import { type GlueJobName, MAIN_STEPS, PIPELINE } from "../common/pipeline/jobs";
import { type Branch, catchAll, type State } from "./language";

/** The error with which either branch says that the job has succeeded. */
export const JOB_SUCCEEDED = "JobSucceeded";
export const jobSucceeded: State = { Type: "Fail", Error: JOB_SUCCEEDED, Cause: "This only ends the other branch." };

/** Pipeline has its execution's polls to itself, and a night is waiting for it, so it is asked more often. */
export const pollSeconds = (job: GlueJobName): number => (job === PIPELINE ? 4 : 12);

/**
 * An execution fails once its history has 25,000 events. A poll takes 11, and the longest wait for the lease takes 6,500.
 * That leaves a fifth for the other states and for retries.
 */
const POLLS_PER_EXECUTION = 1_200;
const BAD_ENDS = ["FAILED", "STOPPED", "TIMEOUT", "ERROR", "EXPIRED"];
/** Glue lists a job's newest run first. */
const NEWEST = "$.seen.JobRuns[0]";

/** After this many polls the watcher gives up, and the job's own task notices the end. */
export function mostPolls(job: GlueJobName): number {
  // A run has all steps but one, since it ends with either the sync or Publish.
  return Math.floor(POLLS_PER_EXECUTION / (MAIN_STEPS.some((step) => step === job) ? MAIN_STEPS.length - 1 : 1));
}

/** A Choice on an absent field would fail the execution, and the newest run may be that of an earlier execution. */
function ourRunIs(states: readonly string[]): { And: object[] } {
  const [runId, state] = [`${NEWEST}.Arguments['--run_id']`, `${NEWEST}.JobRunState`];
  return {
    And: [
      { Variable: runId, IsPresent: true },
      { Variable: runId, StringEqualsPath: "$.arguments.run_id" },
      { Variable: state, IsPresent: true },
      { Or: states.map((each) => ({ Variable: state, StringEquals: each })) },
    ],
  };
}

/** `name` is that of the state that runs the job, and `JobName` is what Glue calls the job. */
export function watcher(partition: string, name: string, JobName: string, job: GlueJobName): Branch {
  const [wait, count] = [`WaitFor${name}`, `Count${name}Poll`];
  return {
    StartAt: `Watch${name}`,
    States: {
      [`Watch${name}`]: { Type: "Pass", Parameters: { count: 0 }, ResultPath: "$.polls", Next: wait },
      [wait]: { Type: "Wait", Seconds: pollSeconds(job), Next: `Poll${name}` },
      [`Poll${name}`]: {
        Type: "Task",
        Resource: `arn:${partition}:states:::aws-sdk:glue:getJobRuns`,
        Parameters: { JobName, MaxResults: 1 },
        ResultPath: "$.seen",
        TimeoutSeconds: 30,
        // A poll that fails must not stop the job. The next poll is its retry.
        Catch: catchAll(count, "$.seen"),
        Next: count,
      },
      [count]: {
        Type: "Pass",
        Parameters: { "count.$": "States.MathAdd($.polls.count, 1)" },
        ResultPath: "$.polls",
        Next: `Check${name}Run`,
      },
      [`Check${name}Run`]: {
        Type: "Choice",
        Choices: [
          { ...ourRunIs(["SUCCEEDED"]), Next: `Saw${name}Succeed` },
          { ...ourRunIs(BAD_ENDS), Next: `Saw${name}Fail` },
          { Variable: "$.polls.count", NumericGreaterThan: mostPolls(job) - 1, Next: `StopWatching${name}` },
        ],
        Default: wait,
      },
      [`Saw${name}Succeed`]: jobSucceeded,
      // The cause is the Glue run, as it is when the job's own task fails.
      [`Saw${name}Fail`]: { Type: "Fail", Error: "JobFailed", CausePath: `States.JsonToString(${NEWEST})` },
      [`StopWatching${name}`]: { Type: "Pass", End: true },
    },
  };
}
