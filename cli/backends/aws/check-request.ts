import { UsageError } from "../../../common/errors";
import { parseInput } from "../../../common/pipeline/input";
import { ALL_JOBS } from "../../../common/pipeline/jobs";
import { whyUndeployed } from "../../../config/deployed-jobs";
import { checksOf } from "../../../config/models";
import type { Config } from "../../../config/schema";
import { confirm } from "../../terminal/confirm";
import type { RunRequest } from "../backend";

const PRODUCTION_NAME = /(^|[^a-z])(prod|prd)|prod$/i;

/** Refuses a run that the deployment cannot do, and asks before one that may delete rows in production. */
export async function checkRequest(env: string, config: Config, request: RunRequest): Promise<void> {
  const input = parseInput(request.machine, request.input, checksOf(config));
  const job = ALL_JOBS.find(({ name }) => name === input.job);
  if (job && Object.keys(request.glueArguments ?? {}).length > 0) {
    const accepted = job.inputs.map((name) => `--${name}`).join(", ");
    throw new UsageError(`On AWS, ${job.name} takes only ${accepted}. To run it here, give --warehouse DIR.`);
  }
  const problem = job && whyUndeployed(config, job.name);
  if (problem) throw new UsageError(problem);

  const isProduction = [env, config.deployEnv].some((name) => PRODUCTION_NAME.test(name));
  const syncs = !input.skip_rds_sync || input.job === "Sync-Iceberg-To-RDS";
  if (isProduction && input.full_load && syncs && !request.isConfirmed) {
    const warning = `A full load with sync may rewrite or remove any row of the reporting tables in ${env}.`;
    await confirm({ warning, word: env });
  }
}
