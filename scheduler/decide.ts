import type { Entry } from "../common/cron/crontab";
import { formatDuration } from "../common/durations";
import type { CacheView } from "./ledger/cache";
import type { Cursor, Run } from "./ledger/rows";
import { identify, type RunIdentity } from "./runs";
import {
  blockerOf,
  dueSlots,
  hasExpired,
  lastSlotRun,
  notStarted,
  pauseAt,
  retryAt,
  type ScheduledEntry,
} from "./slots";

export interface Start {
  readonly entry: Entry;
  readonly run: RunIdentity;
}

export interface Plan {
  readonly starts: Start[];
  /** Slots that will not start, each with its reason. */
  readonly records: Run[];
  readonly cursors: Cursor[];
}

function planEntry(entry: ScheduledEntry, cache: CacheView, running: readonly Run[], now: number, plan: Plan): void {
  const { due, open } = dueSlots(cache, entry, now);
  const latest = due.at(-1);
  const blocker = blockerOf(entry, running);
  const busy = blocker ? `${blocker.name} was still running.` : "";
  let isLatestOpen = false;

  for (const slot of open) {
    const record = (state: Run["state"], why: string): number =>
      plan.records.push(notStarted(entry, slot, state, why.trim(), now));
    const pause = pauseAt(cache, entry, slot) ?? pauseAt(cache, entry, now);
    if (pause) record("paused", `Paused by ${pause.actor}: ${pause.reason}`);
    // Lateness is checked before overlap: an outage must not be reported as a slow run.
    else if (slot !== latest) record("missed", `A later slot fell due before it could start. ${busy}`);
    else if (hasExpired(entry, slot, now))
      record("missed", `It could not start within catchup=${formatDuration(entry.catchup)}. ${busy}`);
    else if (blocker && entry.overlap === "skip") record("skipped", busy);
    else isLatestOpen = true;
  }

  const settled = isLatestOpen ? due.at(-2) : latest;
  if (settled !== undefined) plan.cursors.push({ id: entry.key, rank: settled });
  if (blocker) return;

  const last = lastSlotRun(cache, entry);
  if (isLatestOpen && latest !== undefined) plan.starts.push({ entry, run: identify(entry, latest, 1) });
  else if (open.length === 0 && last && (retryAt(cache, entry, last, now) ?? Infinity) <= now) {
    plan.starts.push({ entry, run: identify(entry, last.dueAt, last.attempt + 1) });
  }
}

/**
 * Decides what to start and record now. It is pure, so replicas with the same rows make the same plan. `backingOff`
 * names the entries whose starts keep failing: they are left out this time, so that they delay no other entry.
 */
export function decide(
  entries: readonly ScheduledEntry[],
  cache: CacheView,
  now: number,
  backingOff: ReadonlySet<string> = new Set(),
): Plan {
  const plan: Plan = { starts: [], records: [], cursors: [] };
  const running = cache.running();
  for (const entry of entries) planEntry(entry, cache, running, now, plan);

  // The oldest slot goes first; ties go by the crontab's order. A start of Main or Maintenance blocks all later ones,
  // so the plan ends there.
  const queue = plan.starts
    .filter(({ entry }) => !backingOff.has(entry.name))
    .sort((a, b) => a.run.dueAt - b.run.dueAt);
  const firstBlocking = queue.findIndex(({ run }) => run.machine !== "Job");
  return { ...plan, starts: firstBlocking < 0 ? queue : queue.slice(0, firstBlocking + 1) };
}
