import { html } from "hono/html";
import { count, plural, shorten } from "../../../common/wording";
import type { Run } from "../../ledger/rows";
import { runStatus } from "../status";
import { MEASURES } from "../usual";
import { badge, fold, type Html, link, type Part, type Site, table, type TableRow, timeOf, timeTaken } from "./parts";

const COUNTS = { Changed: MEASURES.changed, Rejected: MEASURES.rejected };
const ALWAYS_SHOWN = 3;

function noteOf(run: Run): string {
  const { trigger, attempt, state, outcome } = run;
  const warnings = outcome?.warnings?.length ?? 0;
  const parts = [
    trigger === "other" && `${run.machine} ${run.name}`,
    trigger === "manual" && "on request",
    attempt > 1 && `attempt ${attempt}`,
    outcome?.isSynced && "synced",
    warnings > 0 && plural(warnings, "warning"),
    state !== "succeeded" && (outcome?.failedJob ? `in ${outcome.failedJob}` : shorten(outcome?.message ?? "", 80)),
  ];
  return parts.filter(Boolean).join(" · ");
}

/** Runs, newest first, each with a link to its page. All but the latest few are folded away. */
export function historyView({ now }: Site, id: string, runs: readonly Run[], zone: string): Part {
  const counted = Object.entries(COUNTS).filter(([, measure]) => runs.some((run) => measure(run) !== undefined));
  const columns = ["Run", "Result", "Took", ...counted.map(([name]) => name), "Note"];
  const row = (run: Run): TableRow => {
    const shown = runStatus(run, now);
    const counts = counted.map(([, measure]) => measure(run)).map((value) => value !== undefined && count(value));
    const cells = [
      link(shown.page, timeOf(run.dueAt, zone)),
      badge(run.state),
      timeTaken(shown),
      ...counts,
      noteOf(run),
    ];
    return { id: `run:${encodeURIComponent(run.id)}`, cells };
  };
  const list = (some: readonly Run[]): Html => table(columns, some.map(row), "history");
  const earlier = runs.slice(ALWAYS_SHOWN);
  return (
    runs.length > 0 &&
    html`${list(runs.slice(0, ALWAYS_SHOWN))}
    ${earlier.length > 0 && fold(`history:${id}`, plural(earlier.length, "earlier run"), list(earlier))}`
  );
}
