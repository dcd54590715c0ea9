import type { OfficeFilter, RejectCount, RejectedCandidate, Row } from "../../../common/pipeline/answers";
import { count, plural, sum } from "../../../common/wording";
import { print, printJson } from "../../terminal/output";
import { rowsTable } from "../../terminal/table";
import { askWithCsv, type CsvFlags } from "./csv";
import { inOffice, officeOf } from "./office";
import { dayOf, meaningOf, whereToMend } from "./reject-reasons";

const OFFICES_SHOWN = 20;
const CANDIDATES_SHOWN = 50;

function byReason(counts: readonly RejectCount[]): Row[] {
  const totals = new Map<string, Row>();
  for (const { table, reason, count } of counts) {
    const before = Number(totals.get(table + reason)?.count ?? 0);
    const explained = { meaning: meaningOf(reason), mendIn: whereToMend(reason) };
    totals.set(table + reason, { table, reason, count: before + count, ...explained });
  }
  return [...totals.values()].sort((a, b) => Number(b.count) - Number(a.count));
}

function listOffices(counts: readonly RejectCount[]): string[][] {
  const more = counts.length - OFFICES_SHOWN;
  return [
    rowsTable(counts.slice(0, OFFICES_SHOWN).map(({ since, ...each }) => ({ ...each, "oldest since": dayOf(since) }))),
    more > 0 ? [`And ${count(more)} more lines of offices: --json has them all, and --csv each reject.`] : [],
  ];
}

function listCandidates(candidates: readonly RejectedCandidate[], total: number): string[][] {
  const rows = candidates.slice(0, CANDIDATES_SHOWN).map((each) => ({
    table: each.table,
    county: each.farm_county,
    farm: each.farm_number,
    tract: each.tract_number ?? "",
    customer: each.customer_number ?? "",
    reason: each.reason,
    "rejected since": dayOf(each.since),
  }));
  return [rowsTable(rows), total > rows.length ? [`And ${count(total - rows.length)} more: --csv has each.`] : []];
}

export async function rejects(flags: CsvFlags & OfficeFilter): Promise<void> {
  const { csv } = flags;
  const { year, counts, candidates } = await askWithCsv(flags, "rejects", officeOf(flags));
  if (csv === true) return;
  const total = sum(counts.map((each) => each.count));
  if (flags.json) return printJson({ year, total, byReason: byReason(counts), byOffice: counts, candidates });
  print(
    [`Program year ${year} has ${plural(total, "reject")}${inOffice(flags)}.${csv ? ` They are in ${csv}.` : ""}`],
    rowsTable(byReason(counts).map(({ mendIn = "", ...each }) => ({ ...each, "mend it in": mendIn }))),
    ...(flags.county === undefined ? listOffices(counts) : []),
    ...(candidates ? listCandidates(candidates, total) : []),
  );
}
