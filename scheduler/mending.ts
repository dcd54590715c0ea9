/** Which failures stand. A run mends one only if it started later, succeeded, and did the work that failed. */
import type { Entry } from "../common/cron/crontab";
import type { CacheView } from "./ledger/cache";
import { type Run, RUN_RANK } from "./ledger/rows";
import type { Work } from "./outcome";
import { hasFailed } from "./runs";
import { hasChangedGold, latestFirst, sharedTasks, startOf, SYNC, workFor, workOf } from "./work";

export const entryWork = (entry: Entry, now: number): Work => workFor(entry.machine, JSON.parse(entry.input), now);

/** What is left of the work, after those of the successes that started at `since` or later. */
function remainder(work: Work, since: number, successes: readonly Run[]): Work {
  const done = successes.flatMap((run) => (startOf(run) >= since ? sharedTasks(workOf(run), work) : []));
  return { ...work, tasks: work.tasks.filter((task) => !done.includes(task)) };
}

export function isDoneSince(cache: CacheView, work: Work, since: number): boolean {
  return remainder(work, since, cache.successes()).tasks.length === 0;
}

/** The work that a failed run or a lost slot has left undone to this day. Once gold is published, only the sync is left. */
export function undoneWork(cache: CacheView, run: Run, successes = cache.successes()): Work {
  const work = workOf(run);
  const failed = run.outcome?.failedJob === SYNC && !run.outcome.isUnpublished ? { ...work, tasks: [SYNC] } : work;
  return remainder(failed, run.startedAt === undefined ? run.dueAt : run.startedAt + 1, successes);
}

export function isMended(cache: CacheView, run: Run, successes = cache.successes()): boolean {
  // A job's row from before 0.2.0 does not name its work, so only its series can tell.
  const standsIn = (later: Run): boolean =>
    later.state === "succeeded" &&
    later.rank === RUN_RANK.outcomeRead &&
    startOf(later) > startOf(run) &&
    !(later.outcome?.work && run.outcome?.work);
  if (run.machine === "Job" && cache.history(run.series).some(standsIn)) return true;
  return workOf(run).tasks.length > 0 && undoneWork(cache, run, successes).tasks.length === 0;
}

/** A series' failed runs and missed slots that nothing has mended, the latest first. */
export function standingFailures(cache: CacheView, series: string): Run[] {
  const failures = cache.history(series).filter((run) => hasFailed(run) || run.state === "missed");
  return latestFirst(failures).filter((run) => !isMended(cache, run));
}

/** Whether a success of the entry, as its line is now, would mend the failure. */
export function wouldMend(cache: CacheView, entry: Entry, failure: Run, now: number): boolean {
  const undone = undoneWork(cache, failure);
  return sharedTasks(entryWork(entry, now), undone).length === undone.tasks.length;
}

/** The runs that have changed gold since PostgreSQL was last synced, the latest first. */
export function unsyncedRuns(cache: CacheView): Run[] {
  const isSynced = (run: Run): boolean =>
    run.outcome?.isSynced ||
    run.outcome?.withoutSync ||
    isDoneSince(cache, { ...workOf(run), tasks: [SYNC], isFullLoad: undefined }, startOf(run));
  return latestFirst(cache.all("runs").filter((run) => hasChangedGold(run) && !isSynced(run)));
}

/**
 * The runs that guards have stopped at the entry's work, whoever started them, the latest first. There are none unless
 * a guard stopped the entry's own last run, and none if a later run has changed gold, which outdates their figures.
 */
export function guardStops(cache: CacheView, entry: Entry): Run[] {
  const own = latestFirst(cache.history(entry.name)).filter(({ rank }) => rank > RUN_RANK.notStarted);
  const [last] = own;
  if (!last?.outcome?.force || isMended(cache, last)) return [];
  const isRival = (run: Run): boolean =>
    run.series === entry.name || sharedTasks(workOf(run), { ...workOf(last), isFullLoad: undefined }).length > 0;
  const rivals = latestFirst(cache.all("runs").filter((run) => run.outcome?.force || hasChangedGold(run)));
  const [latest] = rivals.filter((run) => isRival(run) || (hasChangedGold(run) && last.machine === "Main"));
  return latest?.outcome?.force
    ? rivals.filter((run) => run.outcome?.force && isRival(run) && !isMended(cache, run))
    : [];
}
