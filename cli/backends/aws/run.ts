import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { GetExecutionHistoryCommand, type HistoryEvent, SFNClient, StartExecutionCommand } from "@aws-sdk/client-sfn";
import { readTimeline } from "../../../common/aws/reports";
import { messageOf } from "../../../common/errors";
import type { TimedProgress } from "../../../common/pipeline/progress";
import type { RunSummary } from "../../../common/pipeline/report";
import { shellCommand } from "../../../common/wording";
import { namesOf } from "../../../config/names";
import { progressOf, timelineFolderOf, withTimeline } from "../../../states/history";
import type { Observer } from "../../terminal/follow";
import type { RunRequest } from "../backend";
import type { Deployment } from "./deployment";
import { summaryOf } from "./history";

const POLL_MS = 3_000;
/** A laptop may lose its network for a while during a long run. */
const MAX_FAILED_POLLS = 20;

/** Returns a function that gives the whole history. Each call fetches only from the last page on, since that alone grows. */
function historyReader(client: SFNClient, executionArn: string): () => Promise<HistoryEvent[]> {
  const fullPages: HistoryEvent[] = [];
  let nextToken: string | undefined;
  return async () => {
    for (;;) {
      const page = await client.send(new GetExecutionHistoryCommand({ executionArn, maxResults: 1000, nextToken }));
      if (!page.nextToken) return [...fullPages, ...(page.events ?? [])];
      fullPages.push(...(page.events ?? []));
      nextToken = page.nextToken;
    }
  };
}

async function pollUntilEnded(
  client: SFNClient,
  region: string,
  arn: string,
  { onProgress, signal }: Observer,
): Promise<RunSummary> {
  const readHistory = historyReader(client, arn);
  let timeline: TimedProgress[] = [];
  const shown = new Set<string>();
  for (let failedPolls = 0; ; await sleep(POLL_MS, undefined, { signal })) {
    const history = await readHistory().catch((error: unknown) => {
      if (++failedPolls === MAX_FAILED_POLLS) throw error;
    });
    if (!history) continue;
    failedPolls = 0;
    const folder = timelineFolderOf(history);
    // Someone who may not read the reports still sees the job, and gets the summary.
    if (folder) timeline = await readTimeline(folder, region).catch(() => timeline);
    for (const progress of withTimeline(progressOf(history), timeline)) {
      if (!shown.has(JSON.stringify(progress))) onProgress(progress);
      shown.add(JSON.stringify(progress));
    }
    const summary = summaryOf(history, arn);
    if (summary) return summary;
  }
}

/** Starts a Step Functions execution and follows it to its end. Ctrl-C stops the following, but not the execution. */
export async function runExecution(
  { config, places }: Deployment,
  { machine, input }: RunRequest,
  observer: Observer,
): Promise<RunSummary> {
  const { region } = config;
  const client = new SFNClient({ region });
  const start = new StartExecutionCommand({
    stateMachineArn: places.machineArn(machine),
    // With a name, a request that the SDK repeats cannot start a second execution.
    name: `manual-${randomBytes(4).toString("hex")}`,
    input: JSON.stringify(input),
  });
  const { executionArn: arn = "" } = await client.send(start).catch((error: unknown) => {
    const name = namesOf(config).machine(machine);
    throw new Error(`Could not start ${name}. Is it deployed, and may you start it? AWS said: ${messageOf(error)}`);
  });
  observer.onProgress({ event: "note", text: `Started ${arn}` });
  return pollUntilEnded(client, region, arn, observer).catch((error: unknown) => {
    const cause = observer.signal.aborted ? "" : ` (${messageOf(error)})`;
    const stop = shellCommand(["aws", "stepfunctions", "stop-execution", "--region", region, "--execution-arn", arn]);
    throw new Error(`No longer following the run${cause}. It goes on in AWS. To stop it: ${stop}`);
  });
}
