import { DAY, formatDuration, HOUR } from "../common/durations";
import type { CacheView } from "./ledger/cache";
import { OUTBOX_WINDOW, type Run, RUN_RANK } from "./ledger/rows";
import { isMended } from "./mending";
import { type Alert, wasRaised } from "./outbox";
import { consoleUrl, hasFailed, identify, pagePath, STATE_WORDS } from "./runs";
import { overdueSlot, retryAt, type ScheduledEntry } from "./slots";
import { formatInstant, toIso } from "./time";
import { latestFirst } from "./work";

/** Older events raise no alert: the outbox will soon drop its record of them, and they would be sent again. */
const ALERT_WINDOW = OUTBOX_WINDOW - DAY;

const lines = (...parts: (string | false | undefined)[]): string => parts.filter(Boolean).join("\n");
const deadlineId = (firstAttempt: string): string => `deadline ${firstAttempt}`;

/** Advises what to do about a run that failed or did not start. */
export function adviceOn(run: Run): string {
  const again = run.outcome?.rerun ?? (run.trigger !== "other" && `athenafarm run-now ${run.series}`);
  const step = again ? `run it again: ${again}` : "start a new execution.";
  if (run.outcome?.errorKind === "guard")
    return `A guard stopped it. Correct the data or force the guard, then ${step}`;
  return hasFailed(run) ? `Remove the cause, then ${step}` : `If it cannot wait for the next slot, ${step}`;
}

function isRecovery(cache: CacheView, run: Run): boolean {
  const history = latestFirst(cache.history(run.series)).filter(
    ({ state }) => state !== "paused" && state !== "skipped",
  );
  const before = history[history.indexOf(run) + 1];
  if (before && (hasFailed(before) || before.state === "missed")) return isMended(cache, before, [run]);
  return wasRaised(cache, deadlineId(run.id));
}

function alertIdOf(cache: CacheView, run: Run): string | undefined {
  if (run.state === "missed" || run.state === "skipped") {
    // The id changes hourly. Otherwise a frequent entry that waits for a long run would flood the channel.
    return `${run.state} ${run.series} ${toIso(Math.floor((run.endedAt ?? 0) / HOUR) * HOUR)}`;
  }
  if (run.rank < RUN_RANK.outcomeRead) return undefined;
  if (hasFailed(run)) return run.outcome?.isNotified ? undefined : `ended ${run.id}`;
  return isRecovery(cache, run) ? `recovered ${run.id}` : undefined;
}

function runAlert(
  id: string,
  runs: readonly Run[],
  entry: ScheduledEntry | undefined,
  cache: CacheView,
  now: number,
): Alert {
  const run = runs.reduce((a, b) => (b.dueAt > a.dueAt ? b : a));
  const who = run.trigger === "other" ? `${run.machine} run ${run.name}` : run.series;
  const retry = entry && retryAt(cache, entry, run, now);
  const next = retry ? `It is tried again in ${formatDuration(retry - now)}.` : adviceOn(run);
  const body = lines(
    `Due: ${formatInstant(run.dueAt, entry?.times.zone ?? "UTC")}`,
    runs.length > 1 && `Earlier slots that went the same way: ${runs.length - 1}`,
    run.outcome?.message,
    run.state !== "succeeded" && next,
    run.outcome?.logsUrl ?? consoleUrl(run),
  );
  return {
    id,
    subject: `${who} ${run.state === "succeeded" ? "has recovered" : STATE_WORDS[run.state]}`,
    body,
    page: pagePath(run),
  };
}

function deadlineAlerts(entry: ScheduledEntry, cache: CacheView, now: number): Alert[] {
  const slot = overdueSlot(cache, entry, now);
  if (slot === undefined || entry.deadline === undefined || slot + entry.deadline < now - ALERT_WINDOW) return [];
  const id = deadlineId(identify(entry, slot, 1).id);
  if (wasRaised(cache, id)) return [];
  const run = cache.history(entry.name).find(({ dueAt }) => dueAt === slot);
  const body = lines(
    `The run due ${formatInstant(slot, entry.times.zone)} has not succeeded within ${formatDuration(entry.deadline)}.`,
    run ? `${run.name} ${STATE_WORDS[run.state]}.` : "It has not started.",
    run && consoleUrl(run),
  );
  return [{ id, subject: `${entry.name} missed its deadline`, body, page: run && pagePath(run) }];
}

/**
 * Finds the alerts about runs that are yet to be raised. They follow from the ledger's rows alone, so none is lost when
 * a replica dies between recording an event and raising its alert.
 */
export function findAlerts(entries: readonly ScheduledEntry[], cache: CacheView, now: number): Alert[] {
  const watchedSince = Math.min(...entries.map(({ since }) => since));
  const runsByAlert = new Map<string, Run[]>();
  for (const run of cache.all("runs")) {
    // For a run that ended before this schedule began, only the ledger knows whether people were told, and only if
    // the scheduler started it.
    const isHistory = (run.endedAt ?? 0) < watchedSince && (run.trigger === "other" || !cache.isLoaded);
    if (isHistory || (run.endedAt ?? 0) < now - ALERT_WINDOW) continue;
    const id = alertIdOf(cache, run);
    if (!id || wasRaised(cache, id)) continue;
    if (!runsByAlert.has(id)) runsByAlert.set(id, []);
    runsByAlert.get(id)?.push(run);
  }
  const entryOf = (runs: Run[]): ScheduledEntry | undefined => entries.find(({ name }) => name === runs[0]?.series);
  return [
    ...[...runsByAlert].map(([id, runs]) => runAlert(id, runs, entryOf(runs), cache, now)),
    ...entries.flatMap((entry) => deadlineAlerts(entry, cache, now)),
  ];
}
