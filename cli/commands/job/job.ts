import { UsageError } from "../../../common/errors";
import { parseInput } from "../../../common/pipeline/input";
import { ALL_JOBS } from "../../../common/pipeline/jobs";
import type { JobReport } from "../../../common/pipeline/report";
import { whyIdle } from "../../../config/deployed-jobs";
import type { BackendFlags, RunRequest } from "../../backends/backend";
import { chooseConfig } from "../../backends/config";
import { openBackend } from "../../backends/open";
import { printOutcome, withProgress } from "../../terminal/follow";
import { parseJobWords, splitArguments } from "./arguments";
import { checkOtherJob, warehouseFor } from "./other-jobs";

interface JobFlags extends BackendFlags {
  readonly yes?: true;
  readonly json?: true;
}

/** Works out from the command line where the job runs, and with what. */
function planJob(words: readonly string[], flags: JobFlags): { where: BackendFlags; request: RunRequest } {
  const { env, pg, config } = flags;
  const { job, given } = parseJobWords(words, () => {
    const chosen = chooseConfig(flags.warehouse === undefined ? { config, env } : { config });
    return ALL_JOBS.filter(({ name }) => !whyIdle(chosen.config, name));
  });
  const { "--iceberg_warehouse": named = flags.warehouse, "--landing_path": landing = flags.landing, ...rest } = given;
  const { input, glueArguments } = splitArguments(job, rest);
  parseInput("Job", input, "any");

  let warehouse = named;
  const outputPath = glueArguments["--OUTPUT_PATH"];
  if (job.declaredBy && (env === undefined || (named ?? outputPath) !== undefined)) {
    checkOtherJob(job, given, pg);
    if (job.declaredBy !== "curate") warehouse ??= warehouseFor(outputPath ?? "");
  }
  if ((warehouse ?? env) === undefined) {
    throw new UsageError("Give --warehouse DIR to run here, or --env NAME to run on AWS.");
  }
  // Beside a warehouse, --env is the Glue argument of that name, and does not mean AWS.
  if (warehouse !== undefined && env) glueArguments["--env"] = env;
  return {
    where: { env: warehouse === undefined ? env : undefined, warehouse, landing, pg, config },
    request: { machine: "Job", input, glueArguments, isConfirmed: flags.yes },
  };
}

export async function runJob(words: readonly string[], flags: JobFlags): Promise<void> {
  const { where, request } = planJob(words, flags);
  const backend = await openBackend(where, { mayBeNew: true });
  const start = await backend.prepareRun(request);
  let report: JobReport | undefined;
  const summary = await withProgress(({ onProgress, signal }) =>
    start({
      signal,
      onProgress(progress) {
        if ("report" in progress) report = progress.report;
        onProgress(progress);
      },
    }),
  );
  // A local job prints its own report, in which `error` becomes the message, as in every command's JSON.
  const { status, error, errorKind, config } = summary;
  const json = where.env === undefined ? { ...report, status, error, errorKind, config } : summary;
  printOutcome(summary, flags.json && json);
}
