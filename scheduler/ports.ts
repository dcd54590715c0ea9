import type { Logger } from "pino";
import type { Message } from "../common/aws/channels";
import type { Log } from "../common/aws/job-logs";
import type { MachineName } from "../common/pipeline/input";
import type { Step } from "../common/pipeline/progress";
import type { JobReport, RunSummary } from "../common/pipeline/report";
import type { ExecutionState, Ledger, Run } from "./ledger/rows";
import type { Outcome } from "./outcome";

export interface Execution {
  readonly name: string;
  readonly arn?: string;
  readonly state: ExecutionState;
  readonly startedAt: number;
  readonly endedAt?: number;
}

export interface DescribedExecution extends Execution {
  readonly outcome?: Outcome;
  /** Unchecked. */
  readonly input?: unknown;
}

/** What a run's page shows beyond the ledger's row. It is read only while someone looks. */
export interface Inspector {
  /** The run's input and the notifier's summary, both unchecked. Undefined when there is no such execution. */
  read(run: Run): Promise<{ input: unknown; summary: unknown } | undefined>;
  /** The jobs' reports, which hold what the run's summary hides. */
  reports(summary: RunSummary): Promise<readonly JobReport[]>;
  steps(run: Run): Promise<readonly Step[]>;
  /** The last `count` lines of what a job of the run printed. */
  logs(run: Run, job: string | undefined, count: number): Promise<readonly Log[]>;
}

/** Step Functions, or what stands in for it. */
export interface Executor {
  readonly inspector: Inspector;
  readonly machines: readonly MachineName[];
  /** How often to look for runs that others started. */
  readonly listEverySeconds: number;
  /** Starts at most one execution under a name. A name that is taken is no error: the start happened before. */
  start(machine: MachineName, name: string, input: string): Promise<Pick<Execution, "arn" | "startedAt">>;
  /** Lists the running executions, or at least all that started since an instant. The newest come first. */
  list(machine: MachineName, which: "running" | { since: number }): Promise<Execution[]>;
  /** Undefined when there is no such execution. */
  describe(run: Pick<Run, "machine" | "name" | "arn">): Promise<DescribedExecution | undefined>;
  /** Aborts the runs in progress. Only a local executor has it, since its runs cannot outlive the daemon. */
  close?(): Promise<void>;
}

export interface ScheduleSource {
  readonly name: string;
  /** An object in S3 is never seen half written, and each read of it is billed. */
  readonly isInS3?: boolean;
  read(): Promise<string>;
}

export type Channels = Readonly<Record<string, (message: Message) => Promise<void>>>;

/** A replica's whole contact with the outside, so that tests can simulate it. */
export interface Ports {
  /** Names the pipeline in messages and on the page. */
  readonly pipeline: string;
  readonly source: ScheduleSource;
  readonly executor: Executor;
  readonly ledger: Ledger;
  readonly channels: Channels;
  readonly log: Logger;
  /** Where people reach the status page. Alerts link to it. */
  pageUrl(): string | undefined;
  now(): number;
}
