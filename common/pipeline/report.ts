import conventions from "../../glue/athenafarm/conventions.json";
import type { Engine } from "./engines";

export type Row = Readonly<Record<string, string | number | boolean | null>>;

/** The warehouse's folder for everything but the Iceberg tables, such as checkpoints, reports and the lease. */
export const STATE_FOLDER = conventions.stateFolder;

/** Holds one `<job>/<attempt>.json` for each attempt of each job of the run. */
export function reportsFolder(runId: string): string {
  return `${STATE_FOLDER}/reports/${runId}`;
}

export const reportsUriOf = (warehouseUri: string, runId: string): string =>
  `${warehouseUri.replace(/\/$/, "")}/${reportsFolder(runId)}`;

/** In a run's folder of reports: when each step of Pipeline began and ended. */
export const TIMELINE_FILE = conventions.timelineFile;

/** The scheduler never retries an `input` or `guard` failure: it needs a person. */
export type FailureKind = "input" | "data" | "guard" | "transient" | "internal";

export interface Failure {
  readonly kind: FailureKind;
  readonly message: string;
  /** The message without keys or values. Absent in a report that an older release wrote. */
  readonly publicMessage?: string;
  /** For a guard: the narrowest `force` that passes it. */
  readonly force?: readonly string[];
}

export interface Changes {
  readonly inserted: number;
  readonly updated: number;
  readonly deleted: number;
}

/** How much of a table a run compared (`path`), and the reason. */
export interface Comparison {
  readonly path: "idle" | "incremental" | "whole";
  readonly why: string;
}

export interface TableReport extends Changes, Comparison {
  /** For a model that is kept per period, this counts the whole period. */
  readonly rows: number;
  /** A string, since snapshot ids exceed 2^53. Null while the table was never written. */
  readonly snapshot: string | null;
  /** Only of a model with rejects: the rejected rows of the whole period, by reason. */
  readonly rejected?: Readonly<Record<string, number>>;
  /** Models only: the rows inserted, updated and deleted are unusually many or few. A warning has the figures. */
  readonly anomaly?: boolean;
  /** Raw only: the values that could not be read, by column, among the rows that this run found new or changed. */
  readonly unreadable?: Readonly<Record<string, number>>;
  readonly null_key?: number;
  readonly duplicate_key?: number;
  /** Raw only: the rows left out because their SAP client is not `landing.client`. */
  readonly other_clients?: number;
}

export interface SyncReport extends Changes, Comparison {
  readonly deactivated: number;
  /** The snapshot of the CDC mirror that holds PostgreSQL's old values. */
  readonly mirrorSnapshot: string | null;
}

/** What one of the project's checks found. */
export interface CheckReport {
  readonly level: "warn" | "block";
  /** How many rows are wrong. With none, the check has passed. */
  readonly rows: number;
  /** A few of them. */
  readonly sample: readonly Readonly<Record<string, string | null>>[];
}

export interface MaintenanceReport {
  readonly filesBefore: number;
  readonly filesAfter: number;
  readonly bytesBefore: number;
  readonly bytesAfter: number;
}

/** A job writes this when it succeeds or fails. If it is missing, the job's figures are unknown, not zero. */
export interface JobReport {
  readonly version: 1;
  /** The version of the package that ran the job. A report stored before 0.2.0 has none. */
  readonly release?: string;
  readonly job: string;
  readonly runId: string;
  readonly attempt: string;
  readonly status: "SUCCEEDED" | "FAILED";
  readonly startedAt: string;
  readonly seconds: number;
  /** Absent for a job that always uses Spark, and in a report that an older release wrote. */
  readonly engine?: Engine;
  readonly warnings: readonly string[];
  readonly error?: Failure;
  /** The figures of one of the other jobs, in sentences. The first one is the summary. */
  readonly notes?: readonly string[];
  /** Each warning and each note without keys or values. Absent in a report that an older release wrote. */
  readonly publicWarnings?: readonly string[];
  readonly publicNotes?: readonly string[];
  /** The rejects' reasons that the project's SQL spells out, and that so are no row's values. */
  readonly publicReasons?: readonly string[];
  /** A transform in Main holds its tables back, for the run's last step to publish. */
  readonly held?: true;
  /** This job has published gold, even if it then failed. A report stored before 0.2.0 has neither key. */
  readonly published?: true;
  /** Ingests and transforms. */
  readonly tables?: Readonly<Record<string, TableReport>>;
  readonly sync?: Readonly<Record<string, SyncReport>>;
  readonly checks?: Readonly<Record<string, CheckReport>>;
  /** By `database.table`. */
  readonly maintenance?: Readonly<Record<string, MaintenanceReport>>;
  /** Operate's result. Its types are in answers.ts. */
  readonly answer?: unknown;
}

/** The notifier's summary of a run. It is the execution's output or, as JSON text, its failure cause. */
export interface RunSummary {
  readonly version: 1;
  /** The version of the package that made the run. A summary stored before 0.2.0 has none. */
  readonly release?: string;
  readonly status: "SUCCEEDED" | "FAILED";
  readonly runId: string;
  /** It holds no key or value of a row. Absent in a summary that an older release wrote. */
  readonly isPublic?: true;
  /** On AWS: the `s3://` folder of the run's reports, which hold what the summary hides. */
  readonly reportsUri?: string;
  /** What happened, in one line. */
  readonly headline: string;
  readonly seconds: number;
  /** Spark if any job used it. Absent if no job's report names an engine. */
  readonly engine?: Engine;
  /** Set if the config leaves out the shipped project, and if no model is synced. */
  readonly withoutShipped?: true;
  readonly withoutSync?: true;
  /** What the reasons of this run's rejects mean, where the config says so. */
  readonly reasons?: Readonly<Record<string, string>>;
  /**
   * What became of the rows that the run built: `held` if gold is as it was, and `unknown` if the step that publishes
   * was cut short. Absent if it built none, and in a summary from before 0.2.0, whose rows were published.
   */
  readonly publication?: "published" | "held" | "unknown";
  /** The shipped project's tables. */
  readonly tables: Readonly<Record<string, TableReport>>;
  /** The project's own tables, and its checks. Each is absent if Transform-Models did not get that far. */
  readonly models?: Readonly<Record<string, TableReport>>;
  readonly checks?: Readonly<Record<string, CheckReport>>;
  /** Null when PostgreSQL was not synced. */
  readonly sync: Readonly<Record<string, SyncReport>> | null;
  readonly maintenance?: Readonly<Record<string, MaintenanceReport>>;
  /** Raw and reference tables. */
  readonly sources?: Readonly<Record<string, TableReport>>;
  readonly notes?: readonly string[];
  readonly jobs: readonly Pick<JobReport, "job" | "status" | "seconds">[];
  readonly warnings: readonly string[];
  /** Whether people were told, so that the scheduler need not tell them again. */
  readonly notified: boolean;
  /** The cause in plain words. This and the rest come with a failure only. */
  readonly error?: string;
  readonly errorKind?: FailureKind;
  readonly failedJob?: string;
  readonly logsUrl?: string;
  /** The command that runs it again. */
  readonly rerun?: string;
}
