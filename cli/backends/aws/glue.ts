import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import {
  BatchStopJobRunCommand,
  ConcurrentRunsExceededException,
  GetJobRunCommand,
  GlueClient,
  StartJobRunCommand,
} from "@aws-sdk/client-glue";
import { messageOf } from "../../../common/errors";
import { runIdOf } from "../../../common/pipeline/execution";
import { encodeArguments } from "../../../common/pipeline/json-arguments";
import type { Names } from "../../../config/names";
import { ACTIVE_JOB_STATES } from "../../../lambda/lease";
import type { Observer } from "../../terminal/follow";
import type { JobInput } from "../backend";

const POLL_MS = 3_000;

async function startWhenFree(
  glue: GlueClient,
  command: StartJobRunCommand,
  { onProgress, signal }: Observer,
): Promise<string> {
  for (let tries = 0; ; await sleep(POLL_MS, undefined, { signal })) {
    try {
      return (await glue.send(command)).JobRunId ?? "";
    } catch (error) {
      if (!(error instanceof ConcurrentRunsExceededException)) {
        const name = command.input.JobName;
        throw new Error(`Could not start ${name}. Is it deployed, and may you start it? AWS said: ${messageOf(error)}`);
      }
      if (tries++ === 0) onProgress({ event: "note", text: "Somebody else is using the job. Waiting for them." });
    }
  }
}

/** Runs a job without a state machine, so it does not wait for the warehouse's lease. Ctrl-C stops its Glue run too. */
export async function runInGlue(
  region: string,
  names: Names,
  { job, ...inputs }: JobInput,
  observer: Observer,
): Promise<{ runId: string; outcome: string }> {
  const { onProgress, signal } = observer;
  const glue = new GlueClient({ region });
  const JobName = names.job(job);
  const startedAt = new Date();
  const runId = runIdOf({ name: `question-${randomBytes(4).toString("hex")}`, startedAt: startedAt.toISOString() });
  const given = Object.entries({ ...inputs, run_id: runId }).map(([name, value]) => [`--${name}`, value]);
  const RunId = await startWhenFree(
    glue,
    new StartJobRunCommand({ JobName, Arguments: encodeArguments(Object.fromEntries(given)) }),
    observer,
  );
  onProgress({ event: "started", step: job });
  try {
    for (; ; await sleep(POLL_MS, undefined, { signal })) {
      const { JobRun: run } = await glue.send(new GetJobRunCommand({ JobName, RunId }));
      const { JobRunState: state = "", ErrorMessage = "" } = run ?? {};
      if (ACTIVE_JOB_STATES.includes(state)) continue;
      const seconds = (Date.now() - startedAt.getTime()) / 1000;
      onProgress({ event: state === "SUCCEEDED" ? "succeeded" : "failed", step: job, seconds });
      return { runId, outcome: `Run ${RunId} of ${JobName} ended as ${state}. ${ErrorMessage}`.trim() };
    }
  } finally {
    if (signal.aborted) await glue.send(new BatchStopJobRunCommand({ JobName, JobRunIds: [RunId] }));
  }
}
