/** What the Operate job is asked, and what it answers. Its side is glue/athenafarm/operate. */
import type { Dictionary } from "./dictionary";
import type { Plan, PlanRequest } from "./plan";
import type { Changes, Row, TableReport } from "./report";
import type { Outcomes, Test } from "./tests";

/** What --at or --since named. */
export interface Moment {
  /** The last moment that counts as known. Null if a run was named. */
  readonly time: string | null;
  /** Whether that is still to come. */
  readonly isPresent: boolean;
  /** The last run that had published by then, if any had. */
  readonly runId: string | null;
  readonly publishedAt: string | null;
}

export interface QueryAnswer {
  readonly columns: readonly string[];
  readonly rows: readonly Row[];
  readonly hasMore: boolean;
  /** How many rows went into the file, if one was asked for. `rows` is then empty. */
  readonly exported?: number;
  readonly at?: Moment;
  /** The stopped run whose rows --held has read. */
  readonly heldBy?: string;
}

export interface RestorableRun {
  readonly runId: string;
  readonly startedAt: string;
  readonly isCorrection?: boolean;
  readonly year: number | null;
  readonly tables: Readonly<Record<string, Pick<TableReport, "rows" | "rejected">>>;
}

/** Rows that are written to a table of PostgreSQL. */
export interface Writes extends Changes {
  readonly deactivated: number;
}

export interface TableChanges extends Changes {
  /** How many of the updated rows changed in each column. */
  readonly columns: Readonly<Record<string, number>>;
  /** Each has `change`, the key, and for an update `column`, `old` and `new`. */
  readonly samples: readonly Row[];
}

/** What a program other than athenafarm wrote to a table of gold. */
export interface OutsideWrite {
  readonly table: string;
  /** Null if no run has dealt with it yet. */
  readonly foundBy: string | null;
  /** Null if the snapshots have expired. */
  readonly rows: Changes | null;
}

export interface RunChanges {
  readonly runId: string;
  readonly startedAt: string;
  /** The run after which the changes begin, if one was named. */
  readonly since: string | null;
  /** The moment after which they begin, if a day or a time was named. */
  readonly sinceTime?: string;
  readonly tables: Readonly<Record<string, TableChanges>>;
  /** One run's `tables` leave these out. The net change of several runs has what remains of them. */
  readonly outsideWrites?: readonly OutsideWrite[];
}

export interface RollbackPreview {
  readonly restored: RestorableRun;
  readonly gold: Readonly<Record<string, TableChanges>>;
  readonly postgres: Readonly<Record<string, Writes>> | null;
}

export interface Correction {
  /** What the project calls a period, and the corrected one's name. */
  readonly label: string;
  readonly year: number;
  readonly gold: Readonly<Record<string, TableChanges>>;
  /** Null without a sync. */
  readonly postgres: Readonly<Record<string, Writes>> | null;
  /** The run to which a rollback would undo it. Null if no row of gold changed, and absent in a dry run. */
  readonly before?: string | null;
  /** These two are only in a dry run. `stop` is what a guard or a check would stop it with. */
  readonly stop?: string | null;
  readonly warnings?: readonly string[];
}

/** Against another pipeline, `inserted` counts the rows that only gold has, and `deleted` those that only it has. */
export interface TableDiff extends Writes {
  /** Gold's rows that the other side has with the same values. */
  readonly agreed: number;
  /** The closed years whose changes the next sync would send. The counts include those. */
  readonly closedYears?: readonly number[];
  /** How many keys several of PostgreSQL's active rows share. Absent if there is none. */
  readonly repeatedKeys?: number;
  /** How many of the updated rows differ in each column. */
  readonly columns: Readonly<Record<string, number>>;
  /** Each has `change`, the key, the columns that help to find the row, and for an update `column`, `postgres` (or `other`) and `gold`. */
  readonly samples: readonly Row[];
}

/** The run since which a candidate has been a reject. If that is not exact, it was one when the history begins. */
export interface Since {
  readonly runId: string | null;
  readonly at: string | null;
  readonly isExact: boolean;
}

export interface RejectCount {
  readonly table: string;
  readonly reason: string;
  readonly count: number;
  /** That of the oldest. */
  readonly since: Since;
}

export interface Rejects {
  /** The period's name. Null if no table with rejects is kept per period. */
  readonly year: number | null;
  readonly counts: readonly RejectCount[];
  /** What the counts go by, beside the table and the reason. */
  readonly by: readonly string[];
  /** The first rejects, if the question was narrowed. Each also has its columns, as text. */
  readonly candidates?: readonly Pick<RejectCount, "table" | "reason" | "since">[];
}

/** The project's own words: for a period, and for each reason to reject a row. */
export interface Words {
  readonly label: string;
  readonly meanings: Readonly<Record<string, string>>;
}

export interface ChangedValue {
  readonly column: string;
  readonly old: Row[string];
  readonly new: Row[string];
}

export type System = "sap" | "reference" | "gold";

export interface SourceRow {
  readonly system: System;
  readonly table: string;
  readonly key: Row;
}

export interface SourceChange extends SourceRow {
  readonly change: keyof Changes;
  /** For an update: its values if it was traced in the sources, and its columns if it comes from the history. */
  readonly values?: readonly ChangedValue[];
  readonly columns?: readonly string[];
}

export interface Cause {
  /**
   * `sources`: the `rows` changed; without `rows`, it is not known which. `rules`: the SQL or the contract changed; with
   * empty `rows`, no source row did. `unknown`: neither is seen to have. `firstLoad`: of the period. `period`: `:period`
   * changed. `rollback`: to the run `restored`. `correction`: by `user`, for `reason`. `outside`: another program wrote
   * the row. `unrecorded`: the history has no cause. `notTraced`: the question has too many changes to trace them all.
   */
  readonly kind:
    | "sources"
    | "rules"
    | "unknown"
    | "firstLoad"
    | "rollback"
    | "correction"
    | "unrecorded"
    | "notTraced"
    | "outside"
    | "period";
  readonly rows?: readonly SourceChange[];
  /** False if the `rows` only lead to the row's unit, so that not all of them need have changed this row. */
  readonly isCertain?: boolean;
  /** Whether more rows changed than the history names. */
  readonly hasMore?: boolean;
  readonly user?: string;
  readonly reason?: string;
  readonly restored?: string;
  /** Whether the SQL or the contract changed along with the `rows`. */
  readonly hasNewRules?: boolean;
  /** Changed rows that may have reached this one in a way that cannot be traced, with the first few. */
  readonly others?: readonly {
    readonly table: string;
    readonly count: number;
    readonly rows: readonly SourceChange[];
  }[];
}

export interface LastChange {
  readonly isInTable: boolean;
  /** `unchanged`: since that run, with which the history begins. */
  readonly lastChange: {
    readonly runId: string | null;
    readonly change: "inserted" | "updated" | "deleted" | "unchanged";
  } | null;
  /** These three describe the last change. */
  readonly changedAt?: string | null;
  readonly changedValues?: readonly ChangedValue[];
  readonly cause?: Cause | null;
}

/** The first of one table's rows that a row is made from. With `hasMore`, there may be more than were `found`. */
export interface SourceRows {
  readonly table: string;
  readonly system: System;
  readonly found: number;
  readonly hasMore: boolean;
  readonly rows: readonly Row[];
}

export interface ExplainedRow extends LastChange {
  readonly key: Row;
  readonly values: Row;
  /** Null for a row that is gone, or is of another period than the last run's. */
  readonly sources: readonly SourceRows[] | null;
}

export interface Matches {
  readonly found: number;
  /** The first of those found. */
  readonly rows: readonly ExplainedRow[];
  readonly isRejects: boolean;
  /** The columns of the condition that this table does not have. They count as NULL. */
  readonly lacks: readonly string[];
  /** The tables that the SQL reads, but whose rows cannot be traced. */
  readonly untraced: readonly string[];
}

export interface RowChange {
  readonly at: string;
  readonly runId: string;
  readonly table: string;
  /** `unchanged`: the row was already so when the history begins. */
  readonly change: keyof Changes | "unchanged";
  readonly key: Row;
  /** The columns that help to find the row. */
  readonly shown: Row;
  /** For a row that came or went, all that are not empty. */
  readonly values: readonly ChangedValue[];
  readonly cause: Cause | null;
}

export interface TableHistory {
  readonly completeSince: string;
  readonly reachesFirstLoad: boolean;
  /** How many rows match, and how many of them have their changes listed. Those that changed last come first. */
  readonly found: number;
  readonly listed: number;
  readonly isRejects: boolean;
}

export interface Timeline extends Words {
  readonly since: Moment | null;
  /** Null unless --as-of chose one period. */
  readonly year: number | null;
  readonly tables: Readonly<Record<string, TableHistory>>;
  /** Oldest first. */
  readonly events: readonly RowChange[];
}

export interface Finding {
  readonly subject: string;
  readonly level: "ok" | "warning" | "failure";
  readonly found: string;
  readonly fix: string | null;
}

/** A key of a suggested config that a person must confirm. */
export interface Guess {
  readonly key: string;
  readonly reason: string;
}

export interface ByTable<Entry> {
  readonly year: number;
  readonly tables: Readonly<Record<string, Entry>>;
}

/** In a request, `file` names a CSV file to write into the run's folder of reports. */
export interface Actions {
  plan: { request: PlanRequest; answer: Plan };
  sql: { request: { query: string; limit?: number; at?: string; held?: boolean; file?: string }; answer: QueryAnswer };
  restorable: { request: object; answer: { runs: readonly RestorableRun[] } };
  /** An exact rollback also says what it wrote to PostgreSQL. */
  rollback: {
    request: { run: string; exact?: boolean };
    answer: RestorableRun & { postgres?: Readonly<Record<string, Changes>> };
  };
  "rollback-preview": { request: { run: string; postgres: boolean; exact?: boolean }; answer: RollbackPreview };
  correct: {
    request: { where: string; table?: string; reason?: string; user?: string; sync?: boolean; dryRun?: boolean };
    answer: Correction;
  };
  changes: {
    request: { run?: string; since?: string; table?: string; file?: string };
    answer: RunChanges;
  };
  diff: {
    request: { samples: number; ignore?: readonly string[]; against?: string; table?: string; file?: string };
    answer: Pick<Words, "label"> & { year: number | null; tables: Readonly<Record<string, TableDiff>> };
  };
  rejects: { request: { table?: string; file?: string }; answer: Rejects & Words };
  why: {
    /** A run always has a day, so `hasAsOf` says whether the user chose it. */
    request: { table?: string; where?: string; at?: string; hasAsOf?: boolean };
    /** `hasSources` is false if the sources' snapshots of that moment have expired. */
    answer: Words & {
      year: number | null;
      tables: Readonly<Record<string, Matches>>;
      at?: Moment;
      hasSources?: boolean;
    };
  };
  history: {
    request: { table?: string; where?: string; since?: string; hasAsOf: boolean; file?: string };
    answer: Timeline;
  };
  /** `configChanges` holds the keys that would make the landing zone fit, if it does not. */
  doctor: {
    request: { skipPostgres: boolean; localWarehouse?: string };
    answer: { findings: readonly Finding[]; configChanges?: Record<string, unknown>; guesses?: readonly Guess[] };
  };
}

/** These need only the project's files. */
export interface ProjectActions {
  docs: { request: object; answer: Dictionary };
  test: { request: { tests: readonly Test[] }; answer: Outcomes };
}
