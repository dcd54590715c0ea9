import { GetJobCommand, GlueClient } from "@aws-sdk/client-glue";
import { timeLimit } from "../../../../common/aws/client";
import { MAIN_STEPS, PIPELINE } from "../../../../common/pipeline/jobs";
import { plural } from "../../../../common/wording";
import { jobsOf } from "../../../../config/deployed-jobs";
import { namesOf } from "../../../../config/names";
import type { Deployment } from "../deployment";
import { DEPLOY, failure, type Found, ifMissing, ok } from "./finding";

/** Whether the Glue jobs that Main starts are there, which they are not if `glueRuns` has changed since the deploy. */
export async function checkMainJobs({ config }: Deployment): Promise<Found[]> {
  const deployed = jobsOf(config).map(({ name }) => name);
  const isOne = deployed.includes(PIPELINE);
  const started = (isOne ? [PIPELINE] : MAIN_STEPS.filter((step) => deployed.includes(step))).map(namesOf(config).job);
  const glue = new GlueClient({ region: config.region });
  const answers = await Promise.all(
    started.map((JobName) => glue.send(new GetJobCommand({ JobName }), timeLimit()).catch(ifMissing)),
  );
  const missing = started.filter((_, index) => !answers[index]);
  if (missing.length > 0) return missing.map((name) => failure(`There is no Glue job ${name}.`, DEPLOY));
  return [
    ok(isOne ? `Main starts one, ${started.join()}.` : `Main has ${plural(started.length, "job")}, one for each step.`),
  ];
}
