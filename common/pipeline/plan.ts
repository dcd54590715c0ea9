/** The request and the answer of `athenafarm plan`. */
import type { Changes, CheckReport, Comparison, Failure, Row } from "./report";

export interface PlanRequest {
  readonly hasPostgres: boolean;
  /** Whether the run syncs. By default it does if there is PostgreSQL. */
  readonly sync?: boolean;
  /** As the jobs' --force takes it. */
  readonly force?: string;
  readonly fullLoad?: boolean;
  /** The name of a CSV file for all changed rows. */
  readonly file?: string;
  /** Takes the place of the project that the job was deployed with. */
  readonly project?: { readonly files: object; readonly contract: object; readonly settings: object };
}

export interface PlannedInput {
  readonly table: string;
  /** A change in that table recomputes only the rows with the same values in these columns. With none, all rows. */
  readonly by: readonly string[];
  /** The tables whose joins lead from a changed row to those values. */
  readonly through?: readonly string[];
  /** Whether the recomputed rows are then ranked, for a LIMIT, with those that are kept in reserve. */
  readonly isRanked?: boolean;
  /** The reason for recomputing all rows. */
  readonly why?: string;
}

/** For a model that is kept per period, the figures are those of the run's period. */
export interface PlannedTable extends Changes, Pick<Comparison, "path"> {
  readonly name: string;
  readonly kind: "gold" | "model";
  /** Whether its SQL and columns are those of the last run. Its rows may change even so, with those of its inputs. */
  readonly status: "new" | "changed" | "unchanged";
  /** The project's files that make it. */
  readonly files: readonly string[];
  /** Whether that holds for a change in any one of its inputs. */
  readonly isIncremental: boolean;
  readonly inputs: readonly PlannedInput[];
  readonly rows: number;
  /** How many of the updated rows differ in each column. */
  readonly columns: Readonly<Record<string, number>>;
  /** A few of the changed rows. Each has `change`, and an updated one also `column`, `old` and `new`. */
  readonly samples: readonly Row[];
  /** Each with its new type. */
  readonly addedColumns: Readonly<Record<string, string>>;
  readonly retypedColumns: Readonly<Record<string, string>>;
  readonly droppedColumns: readonly string[];
}

/** The error with which a job of the run would fail. */
export interface Stop extends Failure {
  readonly job: string;
  readonly publicMessage: string;
}

export interface Plan {
  /** The word for a period, and the name of the run's. That is null if no model has periods. */
  readonly label: string;
  readonly year: number | null;
  /** The sources that the plan could read. */
  readonly sources: Readonly<Record<string, Changes & { readonly rows: number }>>;
  /** In the order in which they are built. */
  readonly tables: readonly PlannedTable[];
  readonly checks: Readonly<Record<string, CheckReport>>;
  /** By model. Null if the plan did not try the sync. */
  readonly sync: Readonly<Record<string, Changes & { readonly deactivated: number }>> | null;
  /** In the order in which the run would meet them. With none, it would succeed. */
  readonly stops: readonly Stop[];
  /** Whether every model and check could be computed. If not, the last stop says why. */
  readonly isComplete: boolean;
  /** What the plan could not see. */
  readonly unseen: readonly string[];
  readonly warnings: readonly string[];
  readonly publicWarnings: readonly string[];
}
