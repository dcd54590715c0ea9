import { jobLogs } from "../../../common/aws/job-logs";
import { readReports, readTimeline } from "../../../common/aws/reports";
import { S3Folder } from "../../../common/aws/s3-folder";
import { MAIN_STEPS, PIPELINE } from "../../../common/pipeline/jobs";
import { stepsOf } from "../../../common/pipeline/progress";
import { type JobReport, reportsFolder, reportsUriOf } from "../../../common/pipeline/report";
import { loadConfig } from "../../../config/load";
import { namesOf } from "../../../config/names";
import type { Backend } from "../backend";
import { inFull } from "../in-full";
import { checkRequest } from "./check-request";
import { type Deployment, findCaller, findDeployment } from "./deployment";
import { pastExecutions } from "./executions";
import { runInGlue } from "./glue";
import { runExecution } from "./run";

/** The deployment of config/<env>.json. In its warehouse, this machine reads only the reports, and removes only exports. */
export function awsBackend(env: string): Backend {
  const config = loadConfig(env);
  const { region } = config;
  const names = namesOf(config);

  // Finding the account may need credentials, and a wrong command line should be refused without them.
  let found: Promise<Deployment> | undefined;
  const deployment = (): Promise<Deployment> => (found ??= findDeployment(env));
  const warehouseUri = async (): Promise<string> => (await deployment()).places.warehouse.uri;

  const reports = async (runId: string): Promise<JobReport[]> =>
    readReports(reportsUriOf(await warehouseUri(), runId), region);

  return {
    flags: ["--env", env],
    user: async () => (await findCaller(region)).arn,
    async prepareRun(request) {
      await checkRequest(env, config, request);
      const target = await deployment();
      return async (observer) => inFull({ reports }, request.machine, await runExecution(target, request, observer));
    },
    async query(input, observer) {
      const uri = await warehouseUri();
      const { runId, outcome } = await runInGlue(region, names, input, observer);
      const [report] = await reports(runId);
      if (!report) throw new Error(`${outcome} It left no report in ${uri}.`);
      return report;
    },
    async *runs() {
      yield* pastExecutions(await deployment());
    },
    reports,
    steps: async ({ runId }) => stepsOf(await readTimeline(reportsUriOf(await warehouseUri(), runId), region)),
    openReportFile: async (runId, name) =>
      new S3Folder(await warehouseUri(), region).open(`${reportsFolder(runId)}/${name}`),
    async removeExports(isChosen) {
      const warehouse = new S3Folder(await warehouseUri(), region);
      const exports = (await warehouse.list(reportsFolder(""))).filter(({ path }) => path.endsWith(".csv"));
      for (const { path } of exports.filter(isChosen)) await warehouse.remove(path);
    },
    async logs(runId, job = PIPELINE, lines) {
      const runners = MAIN_STEPS.some((step) => step === job) ? [job, PIPELINE] : [job];
      const glueJobs = runners.map((each) => ({ name: names.job(each), logGroup: names.jobLogs(each) }));
      return jobLogs(region, { job, glueJobs, runId, lines });
    },
  };
}
