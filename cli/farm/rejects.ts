import type { RejectCount as Count, Words } from "../../common/pipeline/answers";
import type { Row } from "../../common/pipeline/report";
import { count, plural, sum } from "../../common/wording";
import { askWithCsv } from "../commands/operate/csv";
import { dayOf } from "../commands/operate/last-change";
import { listed, printRejects, type RejectsFlags } from "../commands/operate/rejects";
import { print, printJson } from "../terminal/output";
import { rowsTable } from "../terminal/table";
import type { Office, OfficeFilter, RejectedCandidate } from "./answers";
import { inOffice, officeOf } from "./office";
import { meaningOf, whereToMend } from "./reject-reasons";

type RejectCount = Count & Office;

const OFFICES_SHOWN = 20;

function byReason(counts: readonly Count[], meanings: Words["meanings"]): Row[] {
  const totals = new Map<string, Row>();
  for (const { table, reason, count } of counts) {
    const before = Number(totals.get(table + reason)?.count ?? 0);
    const explained = { meaning: meaningOf(reason, meanings), mendIn: whereToMend(reason) };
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
  const rows = candidates.map((each) => ({
    table: each.table,
    county: each.farm_county,
    farm: each.farm_number,
    tract: each.tract_number ?? "",
    customer: each.customer_number ?? "",
    reason: each.reason,
    "rejected since": dayOf(each.since),
  }));
  return listed(rows, total);
}

export async function rejects(flags: RejectsFlags & OfficeFilter): Promise<void> {
  const { csv } = flags;
  const answer = await askWithCsv(flags, "rejects", { table: flags.table, ...officeOf(flags) });
  if (csv === true) return;
  const { year, counts, candidates, by, meanings } = answer;
  if (by?.length === 0) return printRejects(answer, flags);
  const total = sum(counts.map((each) => each.count));
  if (flags.json) return printJson({ year, total, byReason: byReason(counts, meanings), byOffice: counts, candidates });
  print(
    [`Program year ${year} has ${plural(total, "reject")}${inOffice(flags)}.${csv ? ` They are in ${csv}.` : ""}`],
    rowsTable(byReason(counts, meanings).map(({ mendIn = "", ...each }) => ({ ...each, "mend it in": mendIn }))),
    ...(flags.county === undefined ? listOffices(counts as RejectCount[]) : []),
    ...(candidates ? listCandidates(candidates as RejectedCandidate[], total) : []),
  );
}
