/** The flags with which `why` and `history` name a customer or a farm. */
import { UsageError } from "../../common/errors";
import type { Subject } from "./answers";
import { officeOf } from "./office";

/** Undefined if the rows are named by --table and --where instead. */
export function subjectOf(command: string, flags: Subject & { table?: string; where?: string }): Subject | undefined {
  const { state, county, farm, tract, customer } = flags;
  if ((flags.table ?? flags.where) !== undefined) {
    if ([state, county, farm, tract, customer].every((each) => each === undefined)) return undefined;
    throw new UsageError("--table and --where do not go with the flags of a farm or a customer. Put all into --where.");
  }
  if (customer === undefined && [state, county, farm].includes(undefined))
    throw new UsageError(
      `"${command}" needs --customer, or all of --state, --county and --farm. For any table, it takes --table and --where instead.`,
    );
  return { ...officeOf(flags), farm, tract, customer };
}
