import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { messageOf } from "../../common/errors";
import { packagePath } from "../../common/paths";
import { ALL_JOBS, PIPELINE } from "../../common/pipeline/jobs";
import { encodeArguments } from "../../common/pipeline/json-arguments";
import type { Progress, StepProgress } from "../../common/pipeline/progress";
import { type JobReport, reportsFolder } from "../../common/pipeline/report";
import { jobsOf } from "../../config/deployed-jobs";
import { jobArguments, type JobEdges } from "../../config/job-arguments";
import type { Config } from "../../config/schema";
import type { Worker } from "../worker";
import { type Task, taskError } from "./interpreter";

export interface LocalGlueOptions {
  readonly config: Config;
  readonly edges: JobEdges;
  /** Glue arguments that override those from the config and from the state machine. */
  readonly overrides?: Readonly<Record<string, string>>;
  onProgress(progress: Progress): void;
}

interface StartJobRun {
  readonly JobName: string;
  readonly Arguments: Readonly<Record<string, string>>;
}

/** A job whose disk was full leaves no report. */
function readReport(file: string): JobReport | undefined {
  try {
    return JSON.parse(readFileSync(file, "utf8"));
  } catch {
    return undefined;
  }
}

/** Answers a state machine's calls to Glue. Jobs run in the worker. */
export class LocalGlue {
  /** The reports of the jobs that have ended. A job that was killed leaves none. */
  readonly reports: JobReport[] = [];
  /** The starts and ends of the steps inside Pipeline. */
  readonly timeline: StepProgress[] = [];

  constructor(
    private readonly worker: Worker,
    private readonly options: LocalGlueOptions,
  ) {}

  async perform({ action, parameters }: Task): Promise<object> {
    if (action === "glue:startJobRun.sync") return this.runJob(parameters as StartJobRun);
    // Here a job's own task ends the moment that the job does, so its watcher has nothing to find.
    if (action === "aws-sdk:glue:getJobRuns") return { JobRuns: [] };
    throw new Error(`A local run has nothing that stands in for ${action}.`);
  }

  private async runJob({ JobName, Arguments }: StartJobRun): Promise<object> {
    const { config, edges, overrides, onProgress } = this.options;
    const job = [...ALL_JOBS, ...jobsOf(config)].find(({ name }) => name === JobName);
    if (!job) throw taskError("Glue.EntityNotFoundException", `There is no job ${JobName}.`);
    const isCluster = Boolean(process.env.ATHENAFARM_SPARK_MASTER);
    const jobArgs: Record<string, string> = {
      "--JOB_RUN_ID": `jr_${randomBytes(8).toString("hex")}`,
      // A login from Secrets Manager is verified as on AWS.
      "--ca_bundle": packagePath("config", "rds-authorities.pem"),
      ...encodeArguments(jobArguments(config, job, { ...edges, isCluster })),
      ...Arguments,
      ...overrides,
    };
    const { "--JOB_RUN_ID": Id = "", "--run_id": runId = Id } = jobArgs;

    const startTimes = new Map<string, number>();
    const show = (progress: StepProgress, hasReport = true): void => {
      if (progress.event === "started") startTimes.set(progress.step, performance.now());
      if (progress.event === "started" || progress.event === "working") return onProgress(progress);
      startTimes.delete(progress.step);
      const file = join(edges.warehouse, reportsFolder(runId), progress.step, `${Id}.json`);
      const report = hasReport ? readReport(file) : undefined;
      if (report) this.reports.push(report);
      onProgress({ ...progress, report });
    };
    const showOwn = (progress: StepProgress): void => {
      if (progress.event !== "working") this.timeline.push(progress);
      show(progress);
    };

    // Here Pipeline takes no time to start, so only its steps are shown.
    if (JobName !== PIPELINE) show({ event: "started", step: JobName });
    const script = packagePath("glue", "jobs", `${JobName}.py`);
    // If the worker died, the report is ignored: a job that lost its JVM blames whatever it was doing just then.
    const { ErrorMessage, hasReport } = await this.worker.run(Id, script, Object.entries(jobArgs).flat(), showOwn).then(
      (raised) => ({ ErrorMessage: raised, hasReport: JobName !== PIPELINE }),
      (error: unknown) => ({ ErrorMessage: messageOf(error), hasReport: false }),
    );
    for (const [step, startedAt] of startTimes) {
      const seconds = (performance.now() - startedAt) / 1000;
      show({ event: ErrorMessage ? "failed" : "succeeded", step, seconds }, hasReport);
    }

    if (ErrorMessage) throw taskError("States.TaskFailed", { Id, JobName, JobRunState: "FAILED", ErrorMessage });
    return { Id, JobName, JobRunState: "SUCCEEDED" };
  }
}
