/** The problems that the crontab's next slot is not bound to mend. Time ends none of them, but a person may dismiss one. */
import { DAY } from "../../common/durations";
import { shellCommand } from "../../common/wording";
import { adviceOn } from "../alerts";
import type { CacheView } from "../ledger/cache";
import type { Run } from "../ledger/rows";
import { standingFailures, wouldMend } from "../mending";
import type { Replica } from "../replica";
import { QUESTION, startOf, workOf } from "../work";
import { type Reason, runReason } from "./reason";

const dismissal = (name: string): string =>
  shellCommand(["athenafarm", "schedule", "dismiss", name, "--reason", "intended"]);

function isDismissed(cache: CacheView, name: string, instant: number): boolean {
  return cache
    .all("controls")
    .some(({ action, entry, madeAt }) => action === "dismiss" && entry === name && madeAt >= instant);
}

/** A crontab may well have no Main, but one that has lost it was probably edited by mistake. */
function lostMainReason({ cache, schedule }: Replica): Reason[] {
  const last = schedule.entries.length > 0 && schedule.lostMain();
  if (!last || isDismissed(cache, last.name, last.at)) return [];
  return [
    {
      level: "degraded",
      what: "No entry runs Main any more",
      why: "The schedule no longer brings the tables up to date.",
      action: `If "${last.name}" was changed or commented out by mistake, put it back. Otherwise: ${dismissal(last.name)}`,
      offer: { action: "dismiss", entry: last.name },
    },
  ];
}

/** A command that only reads, such as `sql`, leaves no work undone. Its failure is news for a day. */
function isOldNews(run: Run, now: number): boolean {
  return run.trigger === "other" && now - startOf(run) > DAY && workOf(run).tasks.every((task) => task === QUESTION);
}

function failureReason({ cache, schedule }: Replica, series: string, now: number): Reason[] {
  const entry = schedule.entries.find(({ name }) => name === series);
  const run = standingFailures(cache, series).find(
    (failure) =>
      !(entry && wouldMend(cache, entry, failure, now)) &&
      !isOldNews(failure, now) &&
      !isDismissed(cache, series, failure.endedAt ?? failure.dueAt),
  );
  if (!run) return [];
  const offer = { action: "dismiss", entry: series } as const;
  if (run.trigger === "other") {
    const who = `${run.machine} run ${run.name}, which someone else started,`;
    const willMend = schedule.entries.some((each) => wouldMend(cache, each, run, now));
    const hint = willMend ? "" : `No entry does this work. If nobody needs it, dismiss it (${dismissal(series)}). `;
    return [{ ...runReason("degraded", who, run, hint + adviceOn(run)), offer }];
  }
  const [fate, slip] = entry
    ? ["its line no longer does that work", "changed"]
    : ["is no longer in the crontab", "misspelt or commented out"];
  const action = `If "${series}" was ${slip} by mistake, put it back. Otherwise: ${dismissal(series)}`;
  const reason = runReason("degraded", series, run, action);
  return [{ ...reason, what: `${reason.what}, and ${fate}`, offer }];
}

export function leftoverReasons(replica: Replica, now: number): Reason[] {
  const failures = replica.cache.seriesNames().flatMap((series) => failureReason(replica, series, now));
  return [...lostMainReason(replica), ...failures];
}
