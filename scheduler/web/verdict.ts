import { formatDuration, MINUTE } from "../../common/durations";
import { isScheduled } from "../../common/pipeline/execution";
import type { CacheView } from "../ledger/cache";
import { type Run, RUN_RANK } from "../ledger/rows";
import { entryWork, guardStops, isMended, standingFailures, undoneWork, unsyncedRuns, wouldMend } from "../mending";
import type { Ports } from "../ports";
import type { Replica } from "../replica";
import { pagePath } from "../runs";
import { blockerOf, dueSlots, overdueSlot, pauseAt, retryAt, type ScheduledEntry, settledThrough } from "../slots";
import { ALERT_AFTER, TASKS, type TaskFailure } from "../task-failures";
import { formatInstant } from "../time";
import { latestFirst, startOf, SYNC, workOf } from "../work";
import { leftoverReasons } from "./leftovers";
import { type Reason, runReason } from "./reason";

/** The entry's latest failure that stands, and that its own line can mend. */
function failureReason(cache: CacheView, entry: ScheduledEntry, now: number): Reason | undefined {
  const { name } = entry;
  const history = cache.history(name);
  const run = standingFailures(cache, name).find((failure) => wouldMend(cache, entry, failure, now));
  if (!run) {
    const last = latestFirst(history).find(({ state }) => state !== "paused");
    return last?.state === "skipped" && !isMended(cache, last) ? runReason("degraded", name, last) : undefined;
  }
  const retry = retryAt(cache, entry, run, now);
  if (retry) return runReason("degraded", name, run, `Wait: it is tried again in ${formatDuration(retry - now)}.`);
  if (history.some(({ state, rank }) => state === "running" || (state === "succeeded" && rank === RUN_RANK.ended)))
    return runReason("degraded", name, run, "Wait: it is running again.");
  // Whoever paused the entry has acted already.
  const reason = runReason(pauseAt(cache, entry, now) ? "degraded" : "failing", name, run);
  const [stop] = guardStops(cache, entry);
  const force = stop && { force: stop.outcome?.force, stoppedRun: stop.name, figures: stop.outcome?.message };
  const isRebuilt = (later: Run): boolean =>
    later.machine === "Main" && startOf(later) > startOf(run) && !workOf(later).tasks.includes(SYNC);
  const lacksSync = undoneWork(cache, run).tasks.join() === SYNC && cache.successes().some(isRebuilt);
  const action = lacksSync
    ? `A later run did not sync, so PostgreSQL is still behind. Run it again with its sync: athenafarm run-now ${name}`
    : reason.action;
  return { ...reason, action, offer: { action: "run", entry: name, ...force } };
}

function entryReasons(
  cache: CacheView,
  entry: ScheduledEntry,
  running: readonly Run[],
  now: number,
): (Reason | false | undefined)[] {
  const { name, deadline = 0 } = entry;
  const at = (instant: number): string => formatInstant(instant, entry.times.zone);
  const lastRun = failureReason(cache, entry, now);
  const pause = pauseAt(cache, entry, now);
  const overdue = pause || lastRun?.level === "failing" ? undefined : overdueSlot(cache, entry, now);
  const waiting = dueSlots(cache, entry, now).open.at(-1);
  const blocker = blockerOf(entry, running);
  const settled = settledThrough(cache, entry);
  return [
    lastRun,
    overdue !== undefined && {
      level: "failing",
      what: `${name} missed its deadline`,
      why: `The run due ${at(overdue)} has not succeeded within ${formatDuration(deadline)}.`,
      action: blocker
        ? `See where ${blocker.name} is stuck, and stop it if it makes no progress.`
        : "See why it has not started or ended.",
      page: blocker && pagePath(blocker),
    },
    waiting !== undefined &&
      blocker &&
      now - waiting > MINUTE && {
        level: "degraded",
        what: `${name} is waiting`,
        why: `It was due ${at(waiting)}, and ${blocker.name} is still running.`,
        action: "Wait: it starts when that run ends.",
      },
    pause && {
      level: "degraded",
      what: `${name} is paused${pause.endsAt ? ` until ${at(pause.endsAt)}` : ""}`,
      why: `${pause.actor}: ${pause.reason}`,
      action: `To end the pause: athenafarm resume ${name}`,
      offer: { action: "resume", entry: name },
    },
    settled > now + ALERT_AFTER && {
      level: "degraded",
      what: `The clock has gone back for ${name}`,
      why: `Its slots up to ${at(settled)} have been dealt with, and do not start twice.`,
      action: "Check the host's clock. If it is right now, rename the entry to begin afresh.",
    },
  ];
}

function adviceOnTask({ task, isUsers }: TaskFailure, { source, executor }: Ports): string {
  if (task === TASKS.ledger) return "Check PostgreSQL. Slots still start, and the ledger catches up afterwards.";
  if (task === TASKS.crontab && (isUsers || !source.isInS3)) {
    const mend = source.isInS3
      ? "Push the crontab again"
      : "Put the file back, where the scheduler's account can read it";
    return `${mend}. Until then the last good schedule runs.`;
  }
  const isAboutWarehouse = executor.close && (task === TASKS.list || task === TASKS.describe);
  return `If it lasts, check ${isAboutWarehouse ? "the warehouse" : "the network"} and the scheduler's rights. It keeps trying.`;
}

function taskFailureReason(failure: TaskFailure, ports: Ports, now: number): Reason {
  const { task, error, since } = failure;
  const level = task !== TASKS.ledger && now - since >= ALERT_AFTER ? "failing" : "degraded";
  return { level, what: `The scheduler cannot ${task}`, why: error, action: adviceOnTask(failure, ports) };
}

/** Where an entry syncs, PostgreSQL is meant to have what gold has. A schedule may build gold more often on purpose. */
function behindReason({ cache, schedule }: Replica, now: number): Reason | undefined {
  const run = unsyncedRuns(cache).find(({ trigger, name }) => trigger === "other" && !isScheduled(name));
  const entry = run && schedule.entries.find((each) => entryWork(each, now).tasks.includes(SYNC));
  if (!run || !entry) return undefined;
  return {
    level: "degraded",
    what: "PostgreSQL is behind gold",
    why: `${run.machine} run ${run.name} changed gold, and no run has synced since.`,
    // Only the sync is advised: after a rollback, a run of Main would publish the landing zone again.
    action: `The next run of ${entry.name} syncs. If it cannot wait, run the job ${SYNC}.`,
    page: pagePath(run),
  };
}

/** Lists everything that is wrong, the worst first. */
export function findReasons(replica: Replica, isAlive: boolean, now: number): Reason[] {
  const { cache, schedule, failures } = replica;
  const running = cache.running();
  const reasons: (Reason | false | undefined)[] = [
    !isAlive && { level: "failing", what: "The scheduler's loop has stopped", action: "Restart the scheduler." },
    ...schedule.entries.flatMap((entry) => entryReasons(cache, entry, running, now)),
    ...schedule.problems.map(({ line, cause, fix }): Reason => {
      return {
        level: "failing",
        what: `Line ${line} of the crontab was refused`,
        why: cause,
        action: `${fix} Until then the last good schedule runs.`,
      };
    }),
    schedule.entries.length === 0 && {
      level: "failing",
      what: "The crontab has no entries",
      why: "Nothing will run.",
      action: "Put its lines back. To stop runs for a while, pause them instead.",
    },
    ...leftoverReasons(replica, now),
    behindReason(replica, now),
    ...failures.all().map((failure) => taskFailureReason(failure, replica.ports, now)),
  ];
  const found = reasons.filter((reason) => !!reason);
  return [...found.filter(({ level }) => level === "failing"), ...found.filter(({ level }) => level === "degraded")];
}
