/** What the state machines and their Lambdas hand to each other. */
import type { MachineName } from "./input";
import type { GlueJobName, JobName, OtherInput, RunInput } from "./jobs";

/** How long an execution waits for the warehouse's lease before it fails. */
export const LEASE_WAIT_HOURS = 12;

/** What Step Functions knows of an execution. It is the event of Begin, and part of the notifier's. */
export interface ExecutionContext {
  readonly machine: MachineName;
  readonly arn: string;
  readonly name: string;
  readonly startedAt: string;
  /** The input as it was given, not yet checked. */
  readonly input: unknown;
}

/** What Begin returns once it holds the lease. Every later state gets it as its input. */
export interface MachineState {
  /** The jobs' arguments, as text, since Glue takes nothing else. */
  readonly arguments: Readonly<Partial<Record<RunInput | OtherInput, string>> & { run_id: string; scheduled: string }>;
  readonly skip_rds_sync: boolean;
  readonly job?: JobName;
  /** On AWS: the run's folder of reports. Whoever reads the execution's history finds Pipeline's timeline there. */
  readonly reportsUri?: string;
}

export interface StepFailure {
  /** `Pipeline` also stands for the state machine itself. */
  readonly step: GlueJobName | "Begin";
  readonly error: { readonly Error: string; readonly Cause?: string | null };
}

/** What Glue answered when Main started the crawler, and when it looked at it after the work. */
export interface CrawlAnswers {
  readonly start: Partial<StepFailure["error"]>;
  readonly check: Partial<StepFailure["error"]> & {
    readonly Crawler?: { readonly LastCrawl?: { readonly Status?: string; readonly ErrorMessage?: string } };
  };
}

/** What the notifier must know of the deployed project. */
export interface ProjectFacts {
  readonly jobs: readonly string[];
  /** Each reason of a reject, with its meaning. */
  readonly reasons: readonly (readonly [string, string])[];
}

export interface NotifyEvent extends ExecutionContext {
  /** Absent in an execution that started before an upgrade. */
  readonly project?: ProjectFacts;
  /** Present only after a success of Main, and only if the crawler is switched on. */
  readonly crawl?: CrawlAnswers;
  /** Present only after a failure: the step that failed, or the result of each branch of a Parallel state. */
  readonly outcome?: StepFailure | { readonly branches: readonly (StepFailure | MachineState)[] };
}

/** A run's id starts with its time, so ids sort by time, and a name that is used again later gets another id. */
export function runIdOf({ startedAt, name }: Pick<ExecutionContext, "startedAt" | "name">): string {
  return `${startedAt.slice(0, 19).replace(/[-:]/g, "")}Z-${name.replace(/[^\w.-]/g, "_")}`;
}

/** The name of an execution that the scheduler started: its entry, its time, and its attempt or `manual`. */
export const SCHEDULER_NAME = /^([\w-]+)-(\d{8}T\d{6}Z)-(\d{1,2}|manual)$/;

/**
 * Whether the clock started the execution, with no knowledge of the delivery. The name tells, not the input: so a slot's
 * input is the crontab's own in every release, and the command that repeats a run is a run by hand.
 */
export function isScheduled(name: string): boolean {
  const attempt = SCHEDULER_NAME.exec(name)?.[3];
  return attempt !== undefined && attempt !== "manual";
}
