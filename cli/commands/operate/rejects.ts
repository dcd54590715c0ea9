import type { Actions } from "../../../common/pipeline/answers";
import type { Row } from "../../../common/pipeline/report";
import { capitalized, count, plural, sum } from "../../../common/wording";
import { print, printJson } from "../../terminal/output";
import { rowsTable } from "../../terminal/table";
import { askWithCsv, type CsvFlags } from "./csv";
import { dayOf } from "./last-change";

const REJECTS_SHOWN = 50;
export const UNEXPLAINED = "see the model that gives this reason";

export interface RejectsFlags extends CsvFlags {
  readonly table?: string;
}

export function listed(rejects: readonly Row[], total: number): string[][] {
  const rows = rejects.slice(0, REJECTS_SHOWN);
  return [rowsTable(rows), total > rows.length ? [`And ${count(total - rows.length)} more: --csv has each.`] : []];
}

export function printRejects(answer: Actions["rejects"]["answer"], { csv, json }: RejectsFlags): void {
  const { year, label, counts, candidates, meanings } = answer;
  const total = sum(counts.map((each) => each.count));
  const byReason = counts.map((each) => ({ ...each, meaning: meanings[each.reason] ?? UNEXPLAINED }));
  if (json) return printJson({ year, total, byReason, candidates });
  const rows = candidates?.map(({ since, ...each }) => ({ ...each, "rejected since": dayOf(since) }));
  const whose = year === null ? "Gold" : `${capitalized(label)} ${year}`;
  print(
    [`${whose} has ${plural(total, "reject")}.${csv ? ` They are in ${csv}.` : ""}`],
    rowsTable(byReason.map(({ since, ...each }) => ({ ...each, "oldest since": dayOf(since) }))),
    ...(rows ? listed(rows, total) : [total > 0 && !csv ? ["--table NAME lists a model's rejects."] : []]),
  );
}

export async function rejects(flags: RejectsFlags): Promise<void> {
  const answer = await askWithCsv(flags, "rejects", { table: flags.table });
  if (flags.csv !== true) printRejects(answer, flags);
}
