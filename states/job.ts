import { ALL_JOBS } from "../common/pipeline/jobs";
import { withLifecycle, TO_FAILURE, TO_SUCCESS } from "./lifecycle";
import type { Definition } from "./language";
import { firstStateOf, jobStates, type MachineProps } from "./steps";

/** Runs the one job that its input names. Unlike Glue, a state machine refuses a repeated start and holds the lease. */
export function jobDefinition(props: MachineProps): Definition {
  const jobs = ALL_JOBS.filter(({ name }) => name in props.jobs);
  const tasks = jobs.flatMap(({ name }) => Object.entries(jobStates(props, name, TO_SUCCESS, TO_FAILURE)));
  return withLifecycle(props, "Job", "Runs one job by itself", {
    StartAt: "ChooseJob",
    States: {
      ChooseJob: {
        Type: "Choice",
        Choices: jobs.map(({ name }) => ({ Variable: "$.job", StringEquals: name, Next: firstStateOf(name) })),
        Default: "UnknownJob",
      },
      UnknownJob: {
        Type: "Pass",
        Parameters: {
          step: "Pipeline",
          error: {
            Error: "UnknownJob",
            Cause: "This job is not deployed. Give it work in the config, as in ownTables or models, and deploy again.",
          },
        },
        ...TO_FAILURE,
      },
      ...Object.fromEntries(tasks),
    },
  });
}
