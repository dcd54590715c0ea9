import type { RowChange } from "../../common/pipeline/answers";
import { history as historyOfTable, type HistoryFlags, showHistory } from "../commands/operate/history";
import type { Place, Subject } from "./answers";
import { FARM_WORDING } from "./reject-reasons";
import { subjectOf } from "./subject";
import { namePlace, nameRole } from "./verdicts";

function name({ key, shown }: RowChange): string | undefined {
  const row = { ...key, ...shown };
  if (!row.farm_key) return undefined;
  const [place, role] = [namePlace(row as unknown as Place), nameRole(Number(row.producer_involvement_code))];
  const period = `time period ${row.time_period_identifier}`;
  return row.reason
    ? `SAP's partner ${row.partner_no}, as ${row.partner_fct} of ${place} in ${period},`
    : `Customer ${row.core_customer_identifier}, as ${role} of ${place} in ${period},`;
}

export async function history(flags: HistoryFlags & Subject): Promise<void> {
  const subject = subjectOf("history", flags);
  return subject ? showHistory(flags, subject, { name, wording: FARM_WORDING }) : historyOfTable(flags);
}
