import type { TableChanges } from "../../common/pipeline/answers";
import type { Changes } from "../../common/pipeline/report";
import { count, plural } from "../../common/wording";
import type { Facets } from "../commands/operate/changes";
import { table } from "../terminal/table";
import type { Office, OfficeFilter } from "./answers";
import { inOffice, officeOf } from "./office";

const OFFICES_SHOWN = 10;

/** The office with the most changes comes first. */
const officesOf = (changes: TableChanges): readonly (Office & Changes)[] =>
  (changes as { offices?: readonly (Office & Changes)[] }).offices ?? [];

function breakdown(changes: TableChanges): string[] {
  const more = officesOf(changes).length - OFFICES_SHOWN;
  const rows = officesOf(changes)
    .slice(0, OFFICES_SHOWN)
    .map(({ state, county, inserted, updated, deleted }) => [
      `${state ?? "?"}-${county ?? "?"}`,
      ...[inserted, updated, deleted].map(count),
    ]);
  return [
    ...table(["Office", "inserted", "updated", "deleted"], rows),
    ...(more > 0 ? [`and ${plural(more, "more office")}, which --json lists`] : []),
  ];
}

export const byOffice = (flags: OfficeFilter): Facets => ({
  filter: officeOf(flags),
  within: inOffice(flags),
  name: ({ farm_key: farm, core_customer_identifier: customer }) =>
    farm && customer ? { farm, customer: `${customer}` } : undefined,
  breakdown,
  whyFlags: (tables) => (tables.some((each) => officesOf(each).length > 0) ? "--customer NUMBER" : undefined),
});
