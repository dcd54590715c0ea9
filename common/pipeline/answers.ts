/** What the Operate job is asked, and what it answers. Its side is glue/athenafarm/operate. */
import type { Plan, PlanRequest } from "./plan";
import type { Changes, TableReport } from "./report";

export type Row = Readonly<Record<string, string | number | boolean | null>>;

export interface QueryAnswer {
  readonly columns: readonly string[];
  readonly rows: readonly Row[];
  readonly hasMore: boolean;
  /** How many rows went into the file, if one was asked for. `rows` is then empty. */
  readonly exported?: number;
}

export interface RestorableRun {
  readonly runId: string;
  readonly startedAt: string;
  readonly year: number;
  readonly tables: Readonly<Record<string, Pick<TableReport, "rows" | "rejected">>>;
}

/** Rows that are written to a table of PostgreSQL. */
export interface Writes extends Changes {
  readonly deactivated: number;
}

export interface Office {
  readonly state: string | null;
  readonly county: string | null;
}

export interface TableChanges extends Changes {
  /** How many of the updated rows changed in each column. */
  readonly columns: Readonly<Record<string, number>>;
  /** The office with the most changes comes first. */
  readonly offices: readonly (Office & Changes)[];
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
  readonly tables: Readonly<Record<string, TableChanges>>;
  /** One run's `tables` leave these out. The net change of several runs has what remains of them. */
  readonly outsideWrites?: readonly OutsideWrite[];
}

export interface RollbackPreview {
  readonly restored: RestorableRun;
  readonly gold: Readonly<Record<string, TableChanges>>;
  readonly postgres: Readonly<Record<string, Writes>> | null;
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
  /** Each has `change`, the key, the farm, and for an update `column`, `postgres` (or `other`) and `gold`. */
  readonly samples: readonly Row[];
}

/** The run since which a candidate has been a reject. If that is not exact, the older snapshots have expired. */
export interface Since {
  readonly runId: string | null;
  readonly at: string | null;
  readonly isExact: boolean;
}

export interface RejectCount extends Office {
  readonly table: string;
  readonly reason: string;
  readonly count: number;
  /** That of the oldest. */
  readonly since: Since;
}

export interface RejectedCandidate {
  readonly table: string;
  readonly reason: string;
  readonly farm_county: string | null;
  readonly farm_number: string | null;
  readonly tract_number: string | null;
  readonly customer_number: string | null;
  readonly since: Since;
}

export interface ChangedValue {
  readonly column: string;
  readonly old: Row[string];
  readonly new: Row[string];
}

export type System = "sap" | "reference";

export interface SourceRow {
  readonly system: System;
  readonly table: string;
  readonly key: Row;
}

export interface SourceChange extends SourceRow {
  readonly change: keyof Changes;
  readonly values: readonly ChangedValue[];
}

export interface Cause {
  /**
   * `sources`: the `rows` changed. `rules`: none did, but the SQL or the contract. `unknown`: neither is seen to have.
   * `firstLoad`: of the program year. `rollback`: to the run `restored`. `expired`: the sources' snapshots are gone.
   * `notTraced`: the question has too many changes to trace them all. `outside`: another program wrote the row.
   */
  readonly kind: "sources" | "rules" | "unknown" | "firstLoad" | "rollback" | "expired" | "notTraced" | "outside";
  readonly rows?: readonly SourceChange[];
  readonly restored?: string;
}

export interface Place {
  readonly farm_key: string;
  readonly tract_number?: string | null;
}

/** SAP links the customer to this place, but by a row that is not followed. */
export interface BrokenLink extends Place, SourceRow {
  readonly cause: string;
  /** The row's values that decide whether it is followed. */
  readonly values: Row;
}

export interface Step {
  readonly table: string;
  readonly on: string;
  readonly found: number;
  readonly followed: number;
  /** The first of those found. `dropped` says why one was not followed. */
  readonly rows: readonly Row[];
}

export interface Producer extends Place {
  readonly core_customer_identifier: number | null;
  readonly producer_involvement_code: number | null;
  readonly partner_no?: string;
  /** Whether the sources, as last ingested, give this row. */
  readonly isAccepted: boolean;
  readonly reason: string | null;
  readonly isInTable: boolean;
  /** `unchanged`: since that run, before which the snapshots have expired. */
  readonly lastChange: {
    readonly runId: string | null;
    readonly change: "inserted" | "updated" | "deleted" | "unchanged";
  } | null;
  /** These three describe the last change. */
  readonly changedAt?: string | null;
  readonly changedValues?: readonly ChangedValue[];
  readonly cause?: Cause | null;
  /** Null for a reject that no transform has stored yet. */
  readonly rejectedSince?: Since | null;
}

export interface Explanation {
  readonly producers: readonly Producer[];
  /** Whether gold holds a later year. The answer then comes from the year's own rows and rejects, and has no trail. */
  readonly isClosed?: boolean;
  /** Only for a question that names a customer. */
  readonly brokenLinks?: readonly BrokenLink[];
  /** Whether the question names a customer whose number no row of but000 has. */
  readonly isCustomerUnknown?: boolean;
  /** Where no producer was accepted: the first table of the trail with no row to follow. */
  readonly droppedAt: string | null;
  readonly steps: readonly Step[];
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

export interface OfficeFilter {
  readonly state?: string;
  readonly county?: string;
}

/** It has a customer, or a state, a county and a farm. */
export interface Subject extends OfficeFilter {
  readonly farm?: string;
  readonly tract?: string;
  readonly customer?: string;
}

export interface ByTable<Entry> {
  readonly year: number;
  readonly tables: Readonly<Record<string, Entry>>;
}

/** In a request, `file` names a CSV file to write into the run's folder of reports. */
export interface Actions {
  plan: { request: PlanRequest; answer: Plan };
  sql: { request: { query: string; limit?: number; at?: string; file?: string }; answer: QueryAnswer };
  restorable: { request: object; answer: { runs: readonly RestorableRun[] } };
  /** An exact rollback also says what it wrote to PostgreSQL. */
  rollback: {
    request: { run: string; exact?: boolean };
    answer: RestorableRun & { postgres?: Readonly<Record<string, Changes>> };
  };
  "rollback-preview": { request: { run: string; postgres: boolean; exact?: boolean }; answer: RollbackPreview };
  changes: {
    request: OfficeFilter & { run?: string; since?: string; table?: string; file?: string };
    answer: RunChanges;
  };
  diff: {
    request: { samples: number; ignore?: readonly string[]; against?: string; file?: string };
    answer: ByTable<TableDiff>;
  };
  /** `candidates` has the first rejects of the state or county that was asked for. */
  rejects: {
    request: OfficeFilter & { file?: string };
    answer: { year: number; counts: readonly RejectCount[]; candidates?: readonly RejectedCandidate[] };
  };
  why: { request: Subject; answer: ByTable<Explanation> };
  /** `configChanges` holds the keys that would make the landing zone fit, if it does not. */
  doctor: {
    request: { skipPostgres: boolean; localWarehouse?: string };
    answer: { findings: readonly Finding[]; configChanges?: Record<string, unknown>; guesses?: readonly Guess[] };
  };
}
