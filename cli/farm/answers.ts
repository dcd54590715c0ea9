/** What the farm adds to the Operate job's questions and answers. Its side is glue/athenafarm/farm. */
import type { LastChange, Since, SourceRow } from "../../common/pipeline/answers";
import type { Row } from "../../common/pipeline/report";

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

export interface Office {
  readonly state: string | null;
  readonly county: string | null;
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

export interface Producer extends Place, LastChange {
  readonly core_customer_identifier: number | null;
  readonly producer_involvement_code: number | null;
  readonly partner_no?: string;
  /** Whether the sources, as last ingested, give this row. */
  readonly isAccepted: boolean;
  readonly reason: string | null;
  /** Null for a reject that no transform has stored yet. */
  readonly rejectedSince?: Since | null;
}

export interface Explanation {
  readonly producers: readonly Producer[];
  /** Whether gold holds a later year. The answer then comes from the year's own rows and rejects, and has no trail. */
  readonly isClosed?: boolean;
  /** Whether --at asked about an earlier time. That is answered in the same way. */
  readonly isPast?: boolean;
  /** Only for a question that names a customer. */
  readonly brokenLinks?: readonly BrokenLink[];
  /** Whether the question names a customer whose number no row of but000 has. */
  readonly isCustomerUnknown?: boolean;
  /** Where no producer was accepted: the first table of the trail with no row to follow. */
  readonly droppedAt: string | null;
  readonly steps: readonly Step[];
}
