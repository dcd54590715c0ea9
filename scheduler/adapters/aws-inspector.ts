import {
  DescribeExecutionCommand,
  GetExecutionHistoryCommand,
  type HistoryEvent,
  type SFNClient,
} from "@aws-sdk/client-sfn";
import { timeLimit } from "../../common/aws/client";
import { messageOf } from "../../common/errors";
import { runIdOf } from "../../common/pipeline/execution";
import { isGlueJob, PIPELINE } from "../../common/pipeline/jobs";
import { stepsOf } from "../../common/pipeline/progress";
import { logGroupOfJob } from "../../config/names";
import { parseObject, progressOf, timelineFolderOf, withTimeline } from "../../states/history";
import { STATE_OF_JOB } from "../../states/steps";
import type { Run } from "../ledger/rows";
import type { Inspector } from "../ports";

const HISTORIES_KEPT = 20;

/** The page goes on without what it may not read, and says which right would give it. */
function nameMissingRight(rights: string): (error: Error) => never {
  return (error) => {
    if (!error.name.startsWith("AccessDenied")) throw new Error(`AWS said: ${messageOf(error)}`);
    const refused = /perform: ([\w-]+:\w+)/.exec(error.message)?.[1] ?? rights;
    throw new Error(`The scheduler's role lacks the right ${refused}.`);
  };
}

/** Nearly all of a long history is polling, which need not be kept. */
function isAboutJob({ stateEnteredEventDetails: entered }: HistoryEvent): boolean {
  return Object.values(STATE_OF_JOB).some((state) => entered?.name?.startsWith(state));
}

/** Reads an execution's input, summary and steps from Step Functions, its reports from S3, and its logs from CloudWatch. */
export function inspectorOf(client: SFNClient, region: string, arnOf: (run: Run) => string): Inspector {
  /** By execution: its full pages, and the token of the last page, which alone can still grow. */
  const histories = new Map<string, { events: HistoryEvent[]; nextToken?: string }>();

  async function readHistory(executionArn: string): Promise<HistoryEvent[]> {
    let { events = [], nextToken } = histories.get(executionArn) ?? {};
    // A token expires, so a read that fails starts from the first page next time.
    histories.delete(executionArn);
    for (;;) {
      const command = new GetExecutionHistoryCommand({ executionArn, maxResults: 500, nextToken });
      const page = await client.send(command, timeLimit()).catch(nameMissingRight("states:GetExecutionHistory"));
      const all = [...events, ...(page.events ?? []).filter(isAboutJob)];
      if (!page.nextToken) {
        histories.set(executionArn, { events, nextToken });
        for (const old of [...histories.keys()].slice(0, -HISTORIES_KEPT)) histories.delete(old);
        return all;
      }
      [events, nextToken] = [all, page.nextToken];
    }
  }

  return {
    async read(run) {
      const { input, output, cause } = await client
        .send(new DescribeExecutionCommand({ executionArn: arnOf(run) }), timeLimit())
        .catch(nameMissingRight("states:DescribeExecution"));
      return { input: parseObject(input), summary: parseObject(output ?? cause) };
    },
    async reports({ reportsUri }) {
      const { readReports } = await import("../../common/aws/reports.js");
      return reportsUri ? readReports(reportsUri, region).catch(nameMissingRight("s3:GetObject on the reports")) : [];
    },
    async steps(run) {
      const history = await readHistory(arnOf(run));
      const folder = timelineFolderOf(history);
      if (!folder) return stepsOf(progressOf(history));
      const { readTimeline } = await import("../../common/aws/reports.js");
      const timeline = await readTimeline(folder, region).catch(nameMissingRight("s3:GetObject on the reports"));
      return stepsOf(withTimeline(progressOf(history), timeline));
    },
    async logs(run, job, lines) {
      if (!job || !isGlueJob(job)) return [];
      // Without the history, a step's own job is the best guess.
      const isInPipeline = timelineFolderOf(await readHistory(arnOf(run)).catch(() => [])) !== undefined;
      // A deployment's machines and jobs share the start of their names.
      const prefix = arnOf(run)
        .split(":")[6]
        ?.replace(new RegExp(`${run.machine}$`), "");
      const name = `${prefix}${isInPipeline ? PIPELINE : job}`;
      const runId = runIdOf({ name: run.name, startedAt: new Date(run.startedAt ?? run.dueAt).toISOString() });
      // Loaded at the first request, since these two clients take memory.
      const { jobLogs } = await import("../../common/aws/job-logs.js");
      return jobLogs(region, { job, glueJobs: [{ name, logGroup: logGroupOfJob(name) }], runId, lines }).catch(
        nameMissingRight("glue:GetJobRuns or logs:GetLogEvents"),
      );
    },
  };
}
