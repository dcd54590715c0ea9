import { DAY } from "../../common/durations";
import type { MachineName } from "../../common/pipeline/input";
import type { Outcome } from "../outcome";

/** How long the ledger keeps history. Step Functions remembers an execution's name for as long. */
export const RETENTION = 90 * DAY;
/** How many runs of each entry a replica keeps in memory, and the page draws. */
export const RECENT_RUNS = 30;
/** How long an alert is kept in memory and its delivery tried. */
export const OUTBOX_WINDOW = 4 * DAY;

/**
 * Of two versions of a row the higher rank wins, in memory and in PostgreSQL alike. So replicas may write in any order,
 * late or twice, and agree in the end without holding a lock.
 */
export interface Row {
  readonly id: string;
  readonly rank: number;
}

export type ExecutionState = "running" | "succeeded" | "failed" | "timed_out" | "aborted";
export type RunState = ExecutionState | "skipped" | "missed" | "paused";

/** A run's rank rises with its progress, so a real execution overrides a record that its slot did not start. */
export const RUN_RANK = { notStarted: 1, running: 2, ended: 3, outcomeRead: 4 } as const;

/** An execution, or a slot that got none. */
export interface Run extends Row {
  /** The execution's name. */
  readonly name: string;
  readonly machine: MachineName;
  /** The history that it belongs to: the entry's name, or `othersOn(machine)` if the scheduler did not start it. */
  readonly series: string;
  readonly trigger: "slot" | "manual" | "other";
  /** The slot; without one, when the run was asked for. */
  readonly dueAt: number;
  readonly attempt: number;
  readonly state: RunState;
  readonly arn?: string;
  readonly startedAt?: number;
  /** For a slot that did not start, when that was found. */
  readonly endedAt?: number;
  readonly outcome?: Outcome;
}

/** How far an entry is accounted for. The id is the entry's key; every slot up to the instant `rank` is in `runs`. */
export type Cursor = Row;

/** The last good crontab. A second row notes that a crontab lost its last entry for Main. */
export interface StoredSchedule extends Row {
  readonly source: string;
  readonly text: string;
  /** By entry key: when those times were first seen. */
  readonly since: Readonly<Record<string, number>>;
  /** While the crontab is invalid: the digest of its text, so that people are told of it only once. */
  readonly rejected?: string;
}

/** Before 0.2.0 a pause took the place of those before it. Such a row has rank 0, and keeps that meaning. */
export const CONTROL_RANK = 1;

/** A pause, a resume, a run by hand, or the dismissal of a problem that no entry will mend. */
export interface Control extends Row {
  readonly action: "pause" | "resume" | "run" | "dismiss";
  /** Absent for all entries. */
  readonly entry?: string;
  readonly reason?: string;
  readonly actor: string;
  readonly madeAt: number;
  readonly endsAt?: number;
}

/** One alert on its way to one channel. Its rank counts the attempts, and becomes `SENT` when one succeeds. */
export interface OutboxMessage extends Row {
  readonly channel: string;
  readonly subject: string;
  readonly body: string;
  readonly raisedAt: number;
  readonly dueAt: number;
}

export const SENT = 1_000_000;

export interface Rows {
  readonly runs: Run;
  readonly cursors: Cursor;
  readonly schedule: StoredSchedule;
  readonly controls: Control;
  readonly outbox: OutboxMessage;
}

export type Table = keyof Rows;
export const TABLES: readonly Table[] = ["runs", "cursors", "schedule", "controls", "outbox"];
export type RowBatch = { readonly [T in Table]?: readonly Rows[T][] };

/** The scheduler's durable record, shared by all replicas. */
export interface Ledger {
  /** Returns the rows that changed since the last read. The first read returns all that a replica keeps in memory. */
  read(): Promise<RowBatch>;
  /** Finds runs that a replica may no longer have in memory. */
  findRuns(ids: readonly string[]): Promise<Run[]>;
  /** Keeps the rows that outrank the stored ones, in one transaction, and counts them. */
  write(changes: RowBatch): Promise<number>;
}
