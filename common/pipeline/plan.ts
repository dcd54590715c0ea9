/** The request and the answer of `athenafarm plan`. */
import type { Changes, CheckReport } from "./report";

export interface PlanRequest {
  readonly hasPostgres: boolean;
  /** Takes the place of the project that the job was deployed with. */
  readonly project?: {
    readonly files: object;
    readonly contract: object;
    /** These four are the settings of those names. */
    readonly farm: boolean;
    readonly period: object;
    readonly models: object;
    readonly checks: object;
  };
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
export interface PlannedTable extends Changes {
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
  /** Each with its new type. */
  readonly addedColumns: Readonly<Record<string, string>>;
  readonly retypedColumns: Readonly<Record<string, string>>;
  readonly droppedColumns: readonly string[];
}

export interface Plan {
  /** The period's name. Null in a project without one. */
  /** The word for a period, and the name of the run's. */
  readonly label: string;
  readonly year: number | null;
  /** In the order in which they are built. */
  readonly tables: readonly PlannedTable[];
  readonly checks: Readonly<Record<string, CheckReport>>;
  readonly warnings: readonly string[];
}
