/** A row's last change and its cause, in sentences. */
import type * as Answers from "../../../common/pipeline/answers";
import type { Row } from "../../../common/pipeline/report";
import { count, plural } from "../../../common/wording";

const CAUSES_SHOWN = 5;

export const IF_WRONG = "If that is wrong, it must be mended in";

/** For each system that keeps rows, and each cause that needs only one sentence. */
export const WORDING = {
  sap: "the delivered files",
  reference: "the reference tables",
  gold: "gold",
  firstLoad: "That was its first load.",
  period: "That run was the first of another period.",
  rules: "No source row of it changed. The pipeline's models or contract did.",
  unknown: "No changed source row was found along the joins that can be followed.",
  unrecorded: "The history has no cause for that.",
  newRules: "The pipeline's models or contract changed in that run. Its sources may have changed too.",
  someSources: "That run computed the table anew from its sources, and did not record which of their rows had changed.",
  outside: "That run only found it so. Something other than athenafarm had written the table.",
  notTraced: "To see which source row caused that, ask about this row alone.",
};
type Wording = typeof WORDING;

const shown = (value: Row[string]): string => (value === null ? "empty" : String(value));
export const listValues = (row: Row): string =>
  Object.entries(row)
    .map(([name, value]) => `${name} ${shown(value)}`)
    .join(", ");
export const listChanges = (values: readonly Answers.ChangedValue[]): string =>
  values.map((each) => `${each.column} from ${shown(each.old)} to ${shown(each.new)}`).join("; ");
export const withKey = (key: Row): string => (Object.keys(key).length > 0 ? ` with ${listValues(key)}` : "");
export const nameRow = ({ system, table, key }: Answers.SourceRow, wording: Wording): string =>
  `${wording[system]}, the row of ${table}${withKey(key)}`;

export function dayOf(since?: Answers.Since): string {
  return since?.at ? `${since.at.slice(0, 10)}${since.isExact ? "" : " or earlier"}` : "an unknown day";
}

function describeSource(row: Answers.SourceChange, wording: Wording): string {
  const updated = row.values ? `changed: ${listChanges(row.values)}` : `changed in ${row.columns?.join(", ")}`;
  const what = { inserted: "was added", deleted: "was removed", updated };
  return `in ${nameRow(row, wording)} ${what[row.change]}.`;
}

export function describeCause(cause: Answers.Cause, wording: Wording): string[] {
  const { kind, rows = [], restored, hasNewRules, others = [], isCertain = true, hasMore } = cause;
  if (kind === "rollback") return [`That run was a rollback to run ${restored}.`];
  if (kind === "correction") return [`That run was a correction by ${cause.user}: ${cause.reason}`];
  if (!cause.rows && kind === "rules") return [wording.newRules];
  if (!cause.rows && kind === "sources") return [wording.someSources];
  const indirect = others.flatMap((each) => [
    `That run also found ${plural(each.count, "changed row")} in ${each.table}, on which it may depend:`,
    ...each.rows.map((row) => `  ${describeSource(row, wording)}`),
  ]);
  if (kind !== "sources") return [wording[kind], ...indirect];
  const systems = new Set(rows.filter(({ system }) => system !== "gold").map(({ system }) => wording[system]));
  const models = new Set(rows.filter(({ system }) => system === "gold").map(({ table }) => table));
  return [
    ...rows
      .slice(0, CAUSES_SHOWN)
      .map((row) => `${isCertain ? "Cause" : "Possible cause"}: ${describeSource(row, wording)}`),
    ...(hasMore ? ["More source rows changed than the history names, and the cause may be among those."] : []),
    ...(rows.length > CAUSES_SHOWN ? [`${count(rows.length - CAUSES_SHOWN)} more changed with them: see --json.`] : []),
    ...(hasNewRules ? ["The pipeline's models or contract changed in that run too."] : []),
    ...indirect,
    ...[...models].map((table) => `To go further back, ask "why --table ${table}" about that row.`),
    ...(systems.size > 0 ? [`${IF_WRONG} ${[...systems].join(" or ")}.`] : []),
  ];
}

export function describeChange(
  { lastChange, changedAt, changedValues = [], cause }: Answers.LastChange,
  wording = WORDING,
): string[] {
  if (!lastChange) return [];
  const when = lastChange.runId ? `${changedAt?.slice(0, 10)} (run ${lastChange.runId})` : "an unknown day";
  const sentence = {
    inserted: `It was added on ${when}.`,
    deleted: `It was removed on ${when}.`,
    updated: `It changed on ${when}: ${listChanges(changedValues)}.`,
    unchanged: `It has not changed since ${when}. Its history begins there.`,
  }[lastChange.change];
  return [sentence, ...(cause ? describeCause(cause, wording) : [])];
}
