/** The state machines as a local run has them: each job and Lambda goes by its plain name, and there is no crawler. */
import type { MachineName } from "../../common/pipeline/input";
import { ALL_JOBS, type GlueJobName, type Job } from "../../common/pipeline/jobs";
import { declaredIn } from "../../config/declared";
import { jobsOf, whyIdle } from "../../config/deployed-jobs";
import type { Config } from "../../config/schema";
import { begin } from "../../lambda/begin";
import { notify } from "../../lambda/notify";
import type { NotifyPorts } from "../../lambda/notify-ports";
import { jobDefinition } from "../../states/job";
import type { Definition } from "../../states/language";
import { mainDefinition } from "../../states/main";
import { maintenanceDefinition } from "../../states/maintenance";
import type { MachineProps } from "../../states/steps";
import { invoke, type Task } from "./interpreter";

const DEFINITIONS = { Main: mainDefinition, Maintenance: maintenanceDefinition, Job: jobDefinition };

const PROPS: Omit<MachineProps, "jobs"> = {
  partition: "aws",
  beginArn: "Begin",
  notifyArn: "Notify",
};

export function localDefinition(machine: MachineName, config: Config): Definition {
  // Here the command line can give a job that runs alone what the config does not declare.
  const jobs: readonly Job[] =
    machine === "Job" ? ALL_JOBS.filter(({ name }) => !whyIdle(config, name)) : jobsOf(config);
  return DEFINITIONS[machine]({
    ...PROPS,
    jobs: Object.fromEntries(jobs.map((job) => [job.name, job])) as Record<GlueJobName, Job>,
    reasons: declaredIn(config).contract.reasons,
  });
}

/** Answers a `lambda:invoke` task with the real handler. */
export function invokeLambda(task: Task, ports: NotifyPorts): Promise<unknown> {
  const { FunctionName } = task.parameters as { FunctionName: string };
  if (FunctionName === PROPS.notifyArn) return invoke((event: never) => notify(event, ports), task);
  // The worker already holds the warehouse's file lock, so Begin has no lease to wait for. The input is checked too.
  return invoke((event: never) => begin(event, async () => undefined, new Date(), "any"), task);
}
