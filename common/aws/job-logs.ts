import {
  CloudWatchLogsClient,
  GetLogEventsCommand,
  paginateDescribeLogStreams,
  ResourceNotFoundException,
} from "@aws-sdk/client-cloudwatch-logs";
import { EntityNotFoundException, GlueClient, type JobRun, paginateGetJobRuns } from "@aws-sdk/client-glue";
import { linesOf } from "../pipeline/log";

export interface Log {
  /** A file, or a log group and stream. */
  readonly source: string;
  readonly lines: readonly string[];
}

export interface JobLogRequest {
  readonly job: string;
  /** The Glue jobs that may have run it, each with the start of the names of its two log groups. */
  readonly glueJobs: readonly { readonly name: string; readonly logGroup: string }[];
  readonly runId: string;
  readonly lines: number;
}

/** Asks Glue, because a job that was killed leaves no report that would name its attempt. */
async function lastAttempt(region: string | undefined, JobName: string, runId: string): Promise<JobRun | undefined> {
  try {
    for await (const { JobRuns } of paginateGetJobRuns({ client: new GlueClient({ region }) }, { JobName })) {
      const attempt = JobRuns?.find((run) => run.Arguments?.["--run_id"] === runId);
      if (attempt) return attempt;
    }
  } catch (error) {
    if (!(error instanceof EntityNotFoundException)) throw error;
  }
  return undefined;
}

/** Each of an attempt's streams starts with its id. AWS's pages disagree on what follows in the driver's. */
async function streamsOf(client: CloudWatchLogsClient, logGroupName: string, attempt: string): Promise<string[]> {
  const ofDriver = [attempt, `${attempt}-driver`];
  const found: string[] = [];
  try {
    for await (const page of paginateDescribeLogStreams({ client }, { logGroupName, logStreamNamePrefix: attempt })) {
      found.push(...(page.logStreams ?? []).map(({ logStreamName }) => String(logStreamName)));
    }
  } catch {
    // Someone who may not list streams may still read them. If not, that call says why.
    return ofDriver;
  }
  const drivers = found.filter((name) => ofDriver.includes(name));
  return drivers.length > 0 ? drivers : found;
}

async function tail(
  logs: CloudWatchLogsClient,
  group: string,
  stream: string,
  { job, lines: count }: JobLogRequest,
): Promise<Log[]> {
  const lines: string[] = [];
  // A page may be empty although more follow. The log's start is reached only when the same token comes back.
  for (let nextToken: string | undefined; lines.length < count;) {
    const command = new GetLogEventsCommand({ logGroupName: group, logStreamName: stream, nextToken });
    const page = await logs.send(command).catch((error: unknown) => {
      if (!(error instanceof ResourceNotFoundException)) throw error;
    });
    const ofPage = (page?.events ?? []).flatMap(({ message = "" }) => message.trimEnd().split("\n"));
    lines.unshift(...linesOf(job, ofPage));
    if (!page?.nextBackwardToken || page.nextBackwardToken === nextToken) break;
    nextToken = page.nextBackwardToken;
  }
  return lines.length > 0 ? [{ source: `${group} ${stream}`, lines: lines.slice(-count) }] : [];
}

/** The end of the script's own output, and then that of Spark's log. */
export async function jobLogs(region: string | undefined, request: JobLogRequest): Promise<Log[]> {
  for (const { name, logGroup } of request.glueJobs) {
    const attempt = (await lastAttempt(region, name, request.runId))?.Id;
    if (!attempt) continue;
    const client = new CloudWatchLogsClient({ region });
    const logs: Log[] = [];
    for (const group of [`${logGroup}/output`, `${logGroup}/error`]) {
      for (const stream of await streamsOf(client, group, attempt))
        logs.push(...(await tail(client, group, stream, request)));
    }
    return logs;
  }
  return [];
}
