/** Reads a Step Functions execution's history as progress. */
import type { HistoryEvent } from "@aws-sdk/client-sfn";
import { PIPELINE } from "../common/pipeline/jobs";
import type { TimedProgress } from "../common/pipeline/progress";
import { STATE_OF_JOB } from "./steps";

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

/** The folder that holds the timeline of Pipeline's steps, if the execution has started that job. */
export function timelineFolderOf(history: readonly HistoryEvent[]): string | undefined {
  const start = history.find(({ stateEnteredEventDetails: entered }) => entered?.name === STATE_OF_JOB[PIPELINE]);
  return parseObject(start?.stateEnteredEventDetails?.input).reportsUri as string | undefined;
}

/** Puts the steps of Pipeline's timeline between that job's start and its end. */
export function withTimeline(ofJobs: readonly TimedProgress[], timeline: readonly TimedProgress[]): TimedProgress[] {
  const start = ofJobs.findIndex((each) => each.event === "started" && each.step === PIPELINE);
  return ofJobs.toSpliced(start + 1, 0, ...timeline);
}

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
