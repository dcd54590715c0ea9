import { createReadStream, existsSync } from "node:fs";
import { readdir, rm, stat } from "node:fs/promises";
import { userInfo } from "node:os";
import { join } from "node:path";
import { UsageError } from "../../common/errors";
import { parsePgLogin } from "../../common/pg-login";
import { parseInput } from "../../common/pipeline/input";
import { ALL_JOBS, type Job } from "../../common/pipeline/jobs";
import { type JobReport, reportsFolder, STATE_FOLDER } from "../../common/pipeline/report";
import { whyIdle } from "../../config/deployed-jobs";
import { touches } from "../../config/job-arguments";
import { checksOf } from "../../config/models";
import { type ChosenConfig, folderOf, type LocalRun, runLocally } from "../../local/runner";
import { keptReports, keptRuns, logFileOf, readLog } from "../../local/runner/runs";
import type { Backend, BackendFlags } from "./backend";
import { announceConfig } from "./config";
import { failureOf } from "./operate";

type LocalFlags = Omit<BackendFlags, "env"> & { readonly warehouse: string };

/** Refuses a folder in which nothing has run, since that is most often a mistyped path. */
export function requireWarehouse(path: string): void {
  const warehouse = folderOf("--warehouse", path);
  if (existsSync(join(warehouse, STATE_FOLDER))) return;
  throw new UsageError(
    `${warehouse} is no warehouse: nothing has run there. Check --warehouse, or start with "run main".`,
  );
}

/** Refuses a job that has no work, or whose landing zone or database was not named, before the JVM starts. */
function requireSources(job: Job, { landing, pg, config, glueArguments = {} }: LocalRun): void {
  const problem = whyIdle(config.config, job.name);
  if (problem) throw new UsageError(problem);
  // What Operate needs depends on its action, so it checks that itself.
  if (job.name === "Operate") return;
  if (touches(job, "landing") && landing === undefined) throw new UsageError(`${job.name} needs --landing DIR.`);
  const ownDatabase = job.declaredBy && (glueArguments["--jdbc-url"] ?? config.config.ownTables.extract?.targets);
  const database = pg ?? glueArguments["--secret_id"] ?? process.env.ATHENAFARM_PG_SECRET ?? ownDatabase;
  if (touches(job, "postgres") && database === undefined) throw new UsageError(`${job.name} needs --pg URL.`);
}

export function localBackend(flags: LocalFlags): Backend {
  const { landing, pg } = flags;
  const warehouse = folderOf("--warehouse", flags.warehouse);
  if (pg !== undefined) parsePgLogin(pg);

  // The history and the logs need no config, so it is read only when a job is about to run.
  let config: ChosenConfig | undefined;
  const common = (): Pick<LocalRun, "warehouse" | "landing" | "pg" | "config" | "isDetailed"> => {
    config ??= announceConfig(flags);
    return { warehouse, landing, pg, config, isDetailed: true };
  };

  const reports = (runId: string): Promise<JobReport[]> => keptReports(warehouse, runId);

  return {
    flags: ["--warehouse", flags.warehouse, ...(flags.config === undefined ? [] : ["--config", flags.config])],
    user: async () => userInfo().username,
    async prepareRun({ machine, input, glueArguments }) {
      const run = { ...common(), machine, input, glueArguments };
      const jobName = parseInput(machine, input, checksOf(run.config.config)).job;
      const job = ALL_JOBS.find(({ name }) => name === jobName);
      if (job) requireSources(job, run);
      return (observer) => runLocally({ ...run, ...observer });
    },
    async query(input, observer) {
      const summary = await runLocally({ ...common(), machine: "Job", input, isQuery: true, ...observer });
      const [report] = await reports(summary.runId);
      if (!report) throw failureOf(summary);
      if (report.error?.kind === "internal")
        throw new Error(`${report.error.message} Log: ${summary.logsUrl}`, { cause: report.error });
      return report;
    },
    runs: () => keptRuns(warehouse),
    reports,
    steps: async ({ steps = [] }) => steps,
    openReportFile: async (runId, name) => createReadStream(join(warehouse, reportsFolder(runId), name)),
    async removeExports(isChosen) {
      const folder = join(warehouse, reportsFolder(""));
      const paths = existsSync(folder) ? await readdir(folder, { recursive: true }) : [];
      for (const path of paths.filter((each) => each.endsWith(".csv"))) {
        const file = join(folder, path);
        if (isChosen({ path, modifiedAt: (await stat(file)).mtime })) await rm(file, { force: true });
      }
    },
    async logs(runId, job, count) {
      const source = logFileOf(warehouse, runId);
      const lines = await readLog(source, job);
      return lines.length > 0 ? [{ source, lines: lines.slice(-count) }] : [];
    },
  };
}
