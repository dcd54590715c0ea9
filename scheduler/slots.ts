/** Questions about one entry's slots and runs. A slot is an instant at which the entry is due. */
import { nextSlot, slotsAfter } from "../common/cron/calendar";
import type { Entry } from "../common/cron/crontab";
import { HOUR, SECOND } from "../common/durations";
import type { CacheView } from "./ledger/cache";
import { type Control, CONTROL_RANK, RETENTION, type Run, RUN_RANK } from "./ledger/rows";
import { entryWork, isDoneSince, isMended } from "./mending";
import { hasFailed, identify, type RunIdentity } from "./runs";
import { startOf } from "./work";

export interface ScheduledEntry extends Entry {
  /** When the scheduler first saw the entry with these times and this zone. Earlier slots are not caught up. */
  readonly since: number;
}

/** A tick always comes a little after its slot, so even `catchup=0` allows this much lateness. */
const MIN_CATCHUP = 5 * SECOND;

export const hasExpired = (entry: Entry, dueAt: number, now: number): boolean =>
  now - dueAt > Math.max(entry.catchup, MIN_CATCHUP);

/** Of the pauses in force at that instant, for this entry or all, the longest. A resume ends all that came before it. */
export function pauseAt(cache: CacheView, entry: Entry, instant: number): Control | undefined {
  const controls = cache
    .all("controls")
    .filter(({ action, madeAt }) => (action === "pause" || action === "resume") && madeAt <= instant)
    .filter((control) => (control.entry ?? entry.name) === entry.name)
    .sort((a, b) => a.madeAt - b.madeAt);
  const reset = controls.findLastIndex(({ action, rank }) => action === "resume" || rank < CONTROL_RANK);
  const endOf = ({ endsAt }: Control): number => endsAt ?? Number.MAX_SAFE_INTEGER;
  const pauses = controls.slice(Math.max(reset, 0)).filter((each) => each.action === "pause" && instant < endOf(each));
  return pauses.sort((a, b) => endOf(a) - endOf(b)).at(-1);
}

/** Every slot up to the returned instant has been started or given up. */
export function settledThrough(cache: CacheView, entry: ScheduledEntry): number {
  return Math.max(entry.since, cache.get("cursors", entry.key)?.rank ?? -Infinity);
}

/** `due` are the slots between the entry's cursor and now. `open` are those of them that have no run on record. */
export function dueSlots(cache: CacheView, entry: ScheduledEntry, now: number): { due: number[]; open: number[] } {
  const due = [...slotsAfter(entry.times, Math.max(settledThrough(cache, entry), now - RETENTION), now)];
  return { due, open: due.filter((slot) => !cache.get("runs", identify(entry, slot, 1).id)) };
}

export function lastSlotRun(cache: CacheView, entry: Entry): Run | undefined {
  return cache.history(entry.name).find(({ trigger }) => trigger === "slot");
}

/** When the attempt after this one is due, if there is to be one: after 10 s, 1 min, 6 min, 36 min, then hourly. */
export function retryAt(cache: CacheView, entry: Entry, run: Run, now: number): number | undefined {
  const kind = run.outcome?.errorKind;
  const isRetryable = run.state === "timed_out" || (run.state === "failed" && kind !== "guard" && kind !== "input");
  if (!isRetryable || run.trigger !== "slot" || run.rank < RUN_RANK.outcomeRead || run.attempt > entry.retries) return;
  const dueAt = (run.endedAt ?? run.dueAt) + Math.min(10 * SECOND * 6 ** (run.attempt - 1), HOUR);
  const isLater = (other: Run): boolean => other.trigger === "manual" && startOf(other) > startOf(run);
  const isOvertaken =
    lastSlotRun(cache, entry) !== run || cache.history(entry.name).some(isLater) || isMended(cache, run);
  return isOvertaken || pauseAt(cache, entry, now) || hasExpired(entry, dueAt, now) ? undefined : dueAt;
}

/** When the entry starts next: a slot that is waiting, a retry, or else its first slot after any pause. */
export function nextStart(
  cache: CacheView,
  entry: ScheduledEntry,
  now: number,
): { at: number; attempt: number } | undefined {
  const pause = pauseAt(cache, entry, now);
  const waiting = pause ? undefined : dueSlots(cache, entry, now).open.at(-1);
  const after = Math.max(now, settledThrough(cache, entry), pause ? (pause.endsAt ?? Infinity) - 1 : 0);
  const slot = waiting ?? (after < Infinity ? nextSlot(entry.times, after) : undefined);
  const last = lastSlotRun(cache, entry);
  const retry = last && waiting === undefined ? retryAt(cache, entry, last, now) : undefined;
  if (last && retry !== undefined && retry < (slot ?? Infinity)) return { at: retry, attempt: last.attempt + 1 };
  return slot === undefined ? undefined : { at: slot, attempt: 1 };
}

/** The run that keeps the entry from starting: one of Main or Maintenance, or its own. */
export function blockerOf(entry: Entry, running: readonly RunIdentity[]): RunIdentity | undefined {
  return running.find((run) => run.machine !== "Job" || run.series === entry.name);
}

/** The latest slot whose deadline has passed, unless its work has been done since. */
export function overdueSlot(cache: CacheView, entry: ScheduledEntry, now: number): number | undefined {
  const { deadline } = entry;
  if (deadline === undefined) return undefined;
  const started = cache.history(entry.name).filter((run) => run.trigger === "slot" && run.rank > RUN_RANK.notStarted);
  const slots = [...started.map((run) => run.dueAt), ...dueSlots(cache, entry, now).open.slice(-1)];
  const slot = Math.max(...slots.filter((dueAt) => dueAt + deadline <= now));
  if (!Number.isFinite(slot) || isDoneSince(cache, entryWork(entry, now), slot)) return undefined;
  const isMadeGood = (run: Run): boolean => run.state === "succeeded" || (hasFailed(run) && isMended(cache, run));
  return cache.history(entry.name).some((run) => run.dueAt >= slot && isMadeGood(run)) ? undefined : slot;
}

export function notStarted(entry: Entry, slot: number, state: Run["state"], message: string, now: number): Run {
  const outcome = { message, work: entryWork(entry, slot) };
  return { ...identify(entry, slot, 1), rank: RUN_RANK.notStarted, state, endedAt: now, outcome };
}
