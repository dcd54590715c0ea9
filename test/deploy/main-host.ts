import type { GlueJobName } from "../../common/pipeline/jobs";
import type { RunSummary } from "../../common/pipeline/report";
import { parseConfig } from "../../config/load";
import { localDefinition } from "../../local/runner/machines";
import { interpret, type Task } from "../../local/runner/interpreter";
import type { Deployment } from "./deployment";
import type { GlueHost } from "./glue-host";
import { invoke } from "./node-hosts";

export interface MainRun {
  /** Both deploy the steps' jobs alike, so for `each` only the definition is made anew. */
  readonly glueRuns: "one" | "each";
  /** The execution that holds the lease. */
  readonly arn: string;
  readonly name: string;
  readonly input: object;
}

/** Stands in for Step Functions: interprets the deployed Main, with the uploaded Lambdas and jobs. It must succeed. */
export async function runDeployedMain(
  deployment: Deployment,
  glue: GlueHost,
  folder: string,
  { glueRuns, arn, name, input }: MainRun,
): Promise<RunSummary> {
  const main = (await deployment.deployed("aws_sfn_state_machine")).find((each) => each.name.endsWith("Main"));
  const definition =
    glueRuns === "one"
      ? JSON.parse(String(main?.definition))
      : localDefinition("Main", parseConfig({ ...deployment.settings, glueRuns }));
  let queue: Promise<unknown> = Promise.resolve();
  async function perform({ action, state, parameters }: Task): Promise<unknown> {
    const { Payload, JobName, Arguments } = Object(parameters);
    if (action === "lambda:invoke") {
      return {
        Payload: await invoke(deployment, folder, state === "Begin" ? state : "NotifyPipeline", { ...Payload, arn }),
      };
    }
    if (action !== "glue:startJobRun.sync") return {};
    const job: GlueJobName = JobName.replace(deployment.names.job(""), "");
    return (queue = queue.then(() => glue.perform(job, Arguments)));
  }
  const ending = await interpret(definition, { name, input, perform });
  if ("cause" in ending) throw new Error(`Main failed: ${ending.cause}`);
  return ending.output as RunSummary;
}
