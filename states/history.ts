/** Reads a Step Functions execution's history as progress. */
import type { HistoryEvent } from "@aws-sdk/client-sfn";
import type { Progress } from "../common/pipeline/progress";
import { STATE_OF_JOB } from "./steps";

/** `at` is the time of the event, in milliseconds. */
export type TimedProgress = Progress & { readonly at: number };

const JOB_OF_STATE = new Map(Object.entries(STATE_OF_JOB).map(([job, state]) => [state, job]));

/** Gives an empty object for text that is not JSON, such as the cause of an execution that was stopped by hand. */
export function parseObject(json = ""): Record<string, unknown> {
  try {
    return Object(JSON.parse(json));
  } catch {
    return {};
  }
}

export const secondsBetween = (from?: Date, to?: Date): number => (Number(to) - Number(from)) / 1000;

/** The result only grows as the history does, so a caller can skip the entries that it has already shown. */
export function progressOf(history: readonly HistoryEvent[]): TimedProgress[] {
  const progress: TimedProgress[] = [];
  const startedAt = new Map<string, Date | undefined>();
  let waitingFor: unknown;
  for (const { timestamp, stateEnteredEventDetails: entered } of history) {
    const at = Number(timestamp);
    const start = (step: string): void => {
      startedAt.set(step, timestamp);
      progress.push({ event: "started", step, at });
    };
    const end = (step: string, event: "succeeded" | "failed"): void => {
      if (startedAt.has(step))
        progress.push({ event, step, at, seconds: secondsBetween(startedAt.get(step), timestamp) });
      startedAt.delete(step);
    };
    if (entered?.name === "WaitForLease" && parseObject(entered.input).waitingFor !== waitingFor) {
      waitingFor = parseObject(entered.input).waitingFor;
      progress.push({ event: "note", text: `Waiting for ${waitingFor} to end.`, at });
    }

    const [, state = "", how] = /^(.*?)(Succeeded|Failed)?$/.exec(entered?.name ?? "") ?? [];
    const job = JOB_OF_STATE.get(state);
    if (!job) continue;
    // A task never exits if its watcher sees the end first, so the state that follows it tells how it ended.
    if (how) end(job, how === "Failed" ? "failed" : "succeeded");
    else start(job);
  }
  return progress;
}
