import { type Message, sendToTopic, sendToWebhook } from "../common/aws/channels";
import { readSecret } from "../common/aws/client";
import { consolePage, executionPage } from "../common/aws/console";
import { readReports, readTimeline } from "../common/aws/reports";
import { type NotifyEvent, runIdOf } from "../common/pipeline/execution";
import type { Progress } from "../common/pipeline/progress";
import { type JobReport, reportsUriOf, type RunSummary } from "../common/pipeline/report";
import { runCommand } from "../common/pipeline/wording";
import type { GlueJobs, NotifyEnvironment } from "../config/lambda-environment";
import type { Cause } from "./causes";
import { metricEvents } from "./metrics";
import type { FailureLinks } from "./summary";

/** All that the notifier reads from or sends to. A local run brings its own. */
export interface NotifyPorts extends FailureLinks {
  /** Of every attempt of every job of the run. */
  readReports(runId: string): Promise<JobReport[]>;
  /** The starts and ends of the steps inside Pipeline. */
  readTimeline(): Promise<readonly Progress[]>;
  readonly reportsUri?: string;
  publishMetrics?(summary: RunSummary): void;
  readonly channels: readonly ((message: Message) => Promise<void>)[];
}

/** The log of the Glue run that failed, or where there was none, the execution's own page. */
function logsUrl(executionArn: string, jobs: GlueJobs, { glueJob, attempt }: Cause): string | undefined {
  const job = Object.entries(jobs).find(([name]) => name === glueJob)?.[1];
  if (!job || !attempt) return executionPage(executionArn);
  // The page lists the streams that start with the run's id, whatever Glue puts after it.
  // The console wants a name encoded twice, the second time with a dollar sign.
  const group = encodeURIComponent(job.logGroup).replaceAll("%", () => "$25");
  return consolePage(
    executionArn,
    "cloudwatch",
    `logsV2:log-groups/log-group/${group}$3FlogStreamNameFilter$3D${attempt}`,
  );
}

function runPage(statusUrl: string, { name, machine }: NotifyEvent): string {
  const query = machine === "Main" ? "" : `?machine=${machine}`;
  return `${statusUrl.replace(/\/$/, "")}/runs/${encodeURIComponent(name)}${query}`;
}

export function awsPorts(event: NotifyEvent, environment: NotifyEnvironment): NotifyPorts {
  const { PIPELINE, STATUS_URL, TOPIC_ARN, WEBHOOK_SECRET_ID } = environment;
  const reportsUri = reportsUriOf(environment.WAREHOUSE, runIdOf(event));
  const footer = STATUS_URL ? `\n\nRun page: ${runPage(STATUS_URL, event)}` : "";
  const withPipeline = ({ subject, body }: Message): Message => ({
    subject: `${PIPELINE} ${subject}`,
    body: body + footer,
  });
  const channels = [(message: Message) => sendToTopic(TOPIC_ARN, withPipeline(message))];
  if (WEBHOOK_SECRET_ID)
    channels.push(async (message) => sendToWebhook(await readSecret(WEBHOOK_SECRET_ID), withPipeline(message)));

  return {
    channels,
    rerun: (input) => runCommand(event.machine, input, ["--env", environment.ATHENAFARM_ENV]),
    logsUrl: (cause) => logsUrl(event.arn, JSON.parse(environment.GLUE_JOBS), cause),
    reportsUri,
    readReports: () => readReports(reportsUri),
    readTimeline: () => readTimeline(reportsUri),
    publishMetrics(summary) {
      const events = metricEvents(summary, environment.METRIC_NAMESPACE, PIPELINE, new Date());
      // Lambda puts a prefix before what goes through `console`, and the event must be bare JSON.
      for (const each of events) process.stdout.write(`${JSON.stringify(each)}\n`);
    },
  };
}
