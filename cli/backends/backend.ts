import type { Readable } from "node:stream";
import type { Log } from "../../common/aws/job-logs";
import type { ListedFile } from "../../common/aws/s3-folder";
import type { MachineName } from "../../common/pipeline/input";
import type { JobName } from "../../common/pipeline/jobs";
import type { Step } from "../../common/pipeline/progress";
import type { JobReport, RunSummary } from "../../common/pipeline/report";
import type { PastRun } from "../../local/runner/runs";
import type { Observer } from "../terminal/follow";

/** The flags that choose a backend: --env for AWS, and the others for this machine. */
export interface BackendFlags {
  readonly env?: string;
  readonly warehouse?: string;
  readonly landing?: string;
  readonly pg?: string;
  readonly config?: string;
}

/** The flags of the commands that inspect or repair a pipeline. */
export interface OperateFlags extends BackendFlags {
  readonly asOf?: string;
  readonly json?: true;
}

/** The input of the Job machine. */
export type JobInput = { readonly job: JobName } & Readonly<Record<string, string>>;

export interface RunRequest {
  readonly machine: MachineName;
  /** The execution's input, as the user wrote it. */
  readonly input: object;
  /** More Glue arguments, by `--name`. An execution on AWS cannot take them. */
  readonly glueArguments?: Readonly<Record<string, string>>;
  /** Whether the user gave --yes. */
  readonly isConfirmed?: boolean;
}

/** Starts a run, and resolves when it has ended, whether it succeeded or failed. */
export type StartRun = (observer: Observer) => Promise<RunSummary & Pick<PastRun, "config">>;

/** Where the pipeline runs: a warehouse on this machine, or a deployment on AWS. */
export interface Backend {
  /** The flags that choose this backend, for the commands that we suggest. */
  readonly flags: readonly string[];
  /** Who is acting: the login here, and the caller's identity on AWS. */
  user(): Promise<string>;
  /** Refuses a request that cannot run here, and asks for confirmation where that is due. Nothing has started yet. */
  prepareRun(request: RunRequest): Promise<StartRun>;
  /** Runs the Operate job only to get its answer. Nobody is notified, and the history does not show it. */
  query(input: JobInput, observer: Observer): Promise<JobReport>;
  /** The history, newest first. It is fetched only as far as it is read. */
  runs(): AsyncIterable<PastRun>;
  reports(runId: string): Promise<JobReport[]>;
  /** A run's steps so far. On AWS only those inside Pipeline are known. */
  steps(run: PastRun): Promise<readonly Step[]>;
  /** Opens a file that a job wrote into its run's folder of reports. */
  openReportFile(runId: string, name: string): Promise<Readable>;
  /** Removes those of the CSV files in all runs' folders of reports that are chosen. */
  removeExports(isChosen: (file: ListedFile) => boolean): Promise<void>;
  /** The last lines of a job's logs. */
  logs(runId: string, job: string | undefined, lines: number): Promise<Log[]>;
}
