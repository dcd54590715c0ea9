/** A project's tests as the Operate job gets them, and their outcomes. Its side is glue/athenafarm/operate/testing. */
import type { Engine } from "./engines";

/** Its place is a file, a line and a column, as in `tests/orders.yaml:3:5`. */
interface Placed {
  readonly place: string;
}

/** The text as it was typed, since only the job knows the column's type. */
export interface Cell extends Placed {
  readonly text: string | null;
}

export interface TestRows extends Placed {
  readonly rows: readonly (Placed & { readonly cells: Readonly<Record<string, Cell>> })[];
}

export interface Test extends Placed {
  readonly file: string;
  readonly line: number;
  readonly name: string;
  readonly kind: "model" | "check";
  readonly subject: Cell;
  readonly period?: Cell;
  readonly as_of?: Cell;
  readonly given: Readonly<Record<string, TestRows>>;
  readonly expect?: TestRows;
  readonly rejects?: TestRows;
}

type TextRow = Readonly<Record<string, string | null>>;

export interface Difference {
  readonly table: string;
  readonly columns: readonly string[];
  /** These have only the columns that the test names. */
  readonly missing: readonly TextRow[];
  readonly unexpected: readonly TextRow[];
}

export interface Outcome {
  readonly status: "PASSED" | "FAILED";
  /** That with which a run on the test's rows would stop. */
  readonly error?: string;
  readonly differences: readonly Difference[];
}

export interface Outcomes {
  readonly engine: Engine;
  /** In the order of the request. */
  readonly tests: readonly Outcome[];
}
