import { formatDuration } from "../../common/durations";
import type { RunStatus, Status } from "./status";

// The status page and `athenafarm status` share these phrases.

export const stateOf = (run: RunStatus): string => run.state.replace("_", " ");

/** As in "3h 5m ago" or "in 20m". */
export function relativeTo(now: string, instant: string): string {
  const ahead = Date.parse(instant) - Date.parse(now);
  return ahead > 0 ? `in ${formatDuration(ahead)}` : `${formatDuration(-ahead)} ago`;
}

/** As in "in 20m", or "Due now" for a run that is due and has not started. */
export function nextRunIn(now: string, at: string): string {
  return Date.parse(at) > Date.parse(now) ? relativeTo(now, at) : "Due now";
}

/** The worst thing that is wrong, or else how the latest run of Main went. */
export function headlineOf({ reasons, entries, now }: Status): string {
  if (reasons[0]) return reasons[0].what;
  const runs = entries.flatMap(({ name, lastRun }) => (lastRun ? [{ ...lastRun, name }] : []));
  const isMain = (run: RunStatus): number => Number(run.machine === "Main");
  const startOf = (run: RunStatus): number => Date.parse(run.startedAt ?? run.dueAt);
  const [run] = runs.sort((a, b) => isMain(b) - isMain(a) || startOf(b) - startOf(a));
  if (!run) return "Waiting for the first slot";
  if (run.state === "running") return `${run.name} is running`;
  if (run.isMended) return `${run.name} was mended by a later run`;
  if (run.state !== "succeeded") return `${run.name} is waiting for its next slot`;
  return `${run.name} succeeded ${relativeTo(now, run.endedAt ?? now)}`;
}

export function syncNote({ withoutSync, lastSync, isPostgresBehind, now }: Status): string {
  if (withoutSync) return "No model is synced to PostgreSQL.";
  return lastSync
    ? `PostgreSQL was last synced ${relativeTo(now, lastSync)}.${isPostgresBehind ? " Gold has changed since." : ""}`
    : "No run on record has synced PostgreSQL.";
}
