import { nextSlot } from "../../common/cron/calendar";
import type { Problem } from "../../common/cron/crontab";
import { inEnglish } from "../../common/cron/english";
import { SECOND } from "../../common/durations";
import type { Changes } from "../../common/pipeline/report";
import type { CacheView } from "../ledger/cache";
import { type Control, type Run, RUN_RANK } from "../ledger/rows";
import { isMended, unsyncedRuns } from "../mending";
import { LOG_CHANNEL } from "../outbox";
import type { Replica } from "../replica";
import { consoleUrl, othersOn, pagePath } from "../runs";
import { nextStart, pauseAt, type ScheduledEntry, settledThrough } from "../slots";
import { TASKS } from "../task-failures";
import { toIso } from "../time";
import { latestFirst } from "../work";
import { type Reason, type Verdict, verdictOf } from "./reason";
import { findReasons } from "./verdict";

export interface RunStatus {
  readonly name: string;
  readonly machine: string;
  readonly state: Run["state"];
  readonly trigger: Run["trigger"];
  readonly attempt: number;
  readonly dueAt: string;
  readonly startedAt?: string;
  readonly endedAt?: string;
  /** For a run in progress, the time so far. */
  readonly seconds?: number;
  readonly message?: string;
  readonly warnings?: readonly string[];
  readonly changes?: Changes;
  /** By reason. */
  readonly rejects?: Readonly<Record<string, number>>;
  readonly failedStep?: string;
  /** The run's page, relative to the status page. */
  readonly page: string;
  readonly url?: string;
  readonly logsUrl?: string;
}

export interface EntryStatus {
  readonly name: string;
  readonly target: string;
  readonly when: string;
  readonly zone: string;
  readonly nextSlot: string | null;
  /** Unlike `nextSlot`, this knows of retries and pauses. It lies in the past while a run is waiting to start. */
  readonly nextRun: { readonly at: string; readonly attempt: number } | null;
  /** The one that started last. `isMended` says of one that did not succeed that later runs have done its work. */
  readonly lastRun: (RunStatus & { readonly isMended?: boolean }) | null;
  readonly lastSuccess: string | null;
  /** How long after its slot the latest slot started. */
  readonly latenessSeconds: number | null;
  readonly paused: ControlStatus | null;
}

export type ControlStatus = Pick<Control, "action" | "entry" | "reason" | "actor"> & {
  readonly at: string;
  readonly until?: string;
};

/** The body of `/status`. */
export interface Status {
  readonly version: 1;
  readonly verdict: Verdict;
  readonly reasons: readonly Reason[];
  readonly entries: readonly EntryStatus[];
  /** Set if the latest run found no model that is synced. */
  readonly withoutSync?: true;
  /** When a run last synced PostgreSQL. */
  readonly lastSync: string | null;
  /** Whether a run has changed gold since then. */
  readonly isPostgresBehind: boolean;
  /** The latest runs that others started. */
  readonly otherRuns: readonly RunStatus[];
  readonly crontab: { readonly source: string; readonly problems: readonly Problem[] };
  readonly ledger: "up" | "down";
  readonly controls: readonly ControlStatus[];
  readonly alerts: readonly { readonly at: string; readonly subject: string }[];
  readonly pipeline: string;
  readonly now: string;
}

const LATEST = 5;

const isoOf = (instant?: number): string | undefined => (instant === undefined ? undefined : toIso(instant));

export function runStatus(run: Run, now: number): RunStatus {
  const { name, machine, state, trigger, attempt, startedAt, endedAt, outcome } = run;
  return {
    ...{ name, machine, state, trigger, attempt },
    dueAt: toIso(run.dueAt),
    startedAt: isoOf(startedAt),
    endedAt: startedAt === undefined ? undefined : isoOf(endedAt),
    seconds: startedAt === undefined ? undefined : Math.max((endedAt ?? now) - startedAt, 0) / SECOND,
    message: outcome?.message,
    warnings: outcome?.warnings,
    changes: outcome?.changes,
    rejects: outcome?.rejects,
    failedStep: outcome?.failedJob,
    page: pagePath(run),
    url: consoleUrl(run),
    logsUrl: outcome?.logsUrl,
  };
}

export function controlStatus({ action, entry, reason, actor, madeAt, endsAt }: Control): ControlStatus {
  return { action, entry, reason, actor, at: toIso(madeAt), until: isoOf(endsAt) };
}

function entryStatus(cache: CacheView, entry: ScheduledEntry, now: number): EntryStatus {
  const history = latestFirst(cache.history(entry.name));
  const started = history.find((run) => run.trigger === "slot" && run.attempt === 1 && run.rank > RUN_RANK.notStarted);
  // A run in progress is shown even if later slots were skipped, and a paused slot never hides a real run.
  const last = history.find(({ state }) => state === "running") ?? history.find(({ state }) => state !== "paused");
  const pause = pauseAt(cache, entry, now);
  const next = nextStart(cache, entry, now);
  const isSettled = last?.state === "running" || last?.state === "succeeded";
  return {
    name: entry.name,
    target: entry.target,
    when: inEnglish(entry.times),
    zone: entry.times.zone,
    nextSlot: isoOf(nextSlot(entry.times, Math.max(now, settledThrough(cache, entry)))) ?? null,
    nextRun: next ? { at: toIso(next.at), attempt: next.attempt } : null,
    lastRun: last ? { ...runStatus(last, now), isMended: isSettled ? undefined : isMended(cache, last) } : null,
    lastSuccess: isoOf(history.find(({ state }) => state === "succeeded")?.endedAt) ?? null,
    latenessSeconds: started?.startedAt === undefined ? null : Math.max(started.startedAt - started.dueAt, 0) / SECOND,
    paused: pause ? controlStatus(pause) : null,
  };
}

export function otherRuns({ cache, ports }: Replica): Run[] {
  return ports.executor.machines
    .flatMap((machine) => cache.history(othersOn(machine)))
    .sort((a, b) => b.dueAt - a.dueAt);
}

/** Builds the status from memory alone, so it answers even while AWS or PostgreSQL hangs. */
export function statusOf(replica: Replica, isAlive: boolean): Status {
  const { cache, ports, schedule, failures } = replica;
  const now = ports.now();
  const reasons = findReasons(replica, isAlive, now);
  const syncs = cache.all("runs").filter((run) => run.outcome?.isSynced);
  const controls = cache.all("controls").sort((a, b) => b.madeAt - a.madeAt);
  const alerts = cache
    .all("outbox")
    .filter(({ channel }) => channel === LOG_CHANNEL)
    .sort((a, b) => b.raisedAt - a.raisedAt);
  return {
    version: 1,
    verdict: verdictOf(reasons),
    reasons,
    entries: schedule.entries.map((entry) => entryStatus(cache, entry, now)),
    withoutSync: latestFirst(cache.all("runs").filter((run) => run.state === "succeeded" && run.outcome))[0]?.outcome
      ?.withoutSync,
    lastSync: syncs.length > 0 ? toIso(syncs.reduce((latest, run) => Math.max(latest, run.endedAt ?? 0), 0)) : null,
    isPostgresBehind: unsyncedRuns(cache).length > 0,
    otherRuns: otherRuns(replica)
      .slice(0, LATEST)
      .map((run) => runStatus(run, now)),
    crontab: { source: ports.source.name, problems: schedule.problems },
    ledger: failures.get(TASKS.ledger) ? "down" : "up",
    controls: controls.slice(0, LATEST).map(controlStatus),
    alerts: alerts.slice(0, LATEST).map(({ raisedAt, subject }) => ({ at: toIso(raisedAt), subject })),
    pipeline: ports.pipeline,
    now: toIso(now),
  };
}
