import { executionPage } from "../common/aws/console";
import type { Entry } from "../common/cron/crontab";
import { SCHEDULER_NAME } from "../common/pipeline/execution";
import type { MachineName } from "../common/pipeline/input";
import type { Run } from "./ledger/rows";

export type RunIdentity = Pick<Run, "id" | "name" | "machine" | "series" | "trigger" | "dueAt" | "attempt">;

const stampOf = (instant: number): string => new Date(instant).toISOString().replace(/[-:]|\.\d+/g, "");

/** As in `nightly-20261225T070000Z-1`. All replicas derive the same name; Step Functions accepts it once. */
export function identify(entry: Entry, dueAt: number, attempt: number | "manual"): RunIdentity {
  const name = `${entry.name}-${stampOf(dueAt)}-${attempt}`;
  const kind =
    attempt === "manual" ? ({ trigger: attempt, attempt: 1 } as const) : ({ trigger: "slot", attempt } as const);
  return { id: name, name, machine: entry.machine, series: entry.name, dueAt, ...kind };
}

/** The series of the runs on a machine that the scheduler did not start. No entry can have this name. */
export function othersOn(machine: MachineName): string {
  return `${machine} (others)`;
}

/** The reverse of `identify`, by which a replica learns of a start whose reply or record was lost. */
export function recognize(machine: MachineName, name: string, startedAt: number): RunIdentity {
  const [, series, stamp = "", attempt] = SCHEDULER_NAME.exec(name) ?? [];
  const dueAt = Date.parse(stamp.replace(/(....)(..)(..)T(..)(..)/, "$1-$2-$3T$4:$5:"));
  if (!series || Number.isNaN(dueAt)) {
    const id = `${machine}/${name}`;
    return { id, name, machine, series: othersOn(machine), trigger: "other", dueAt: startedAt, attempt: 1 };
  }
  const trigger = attempt === "manual" ? attempt : "slot";
  return { id: name, name, machine, series, trigger, dueAt, attempt: Number(attempt) || 1 };
}

export function hasFailed(run: Run): boolean {
  return run.state === "failed" || run.state === "timed_out" || run.state === "aborted";
}

/** Each state as the end of a sentence, as in "nightly timed out". */
export const STATE_WORDS: Readonly<Record<Run["state"], string>> = {
  running: "is running",
  succeeded: "succeeded",
  failed: "failed",
  timed_out: "timed out",
  aborted: "was aborted",
  skipped: "was skipped",
  missed: "was missed",
  paused: "was paused",
};

export const consoleUrl = ({ arn = "" }: Run): string | undefined => executionPage(arn);

/** The run's page, relative to the status page. A name that someone else chose may recur on another machine. */
export function pagePath({ name, machine, trigger }: Pick<Run, "name" | "machine" | "trigger">, suffix = ""): string {
  const query = trigger === "other" && machine !== "Main" ? `?machine=${machine}` : "";
  return `runs/${encodeURIComponent(name)}${suffix}${query}`;
}
