import { messageOf } from "../common/errors";
import { type NotifyEvent, runIdOf } from "../common/pipeline/execution";
import type { RunSummary } from "../common/pipeline/report";
import { bodyOf } from "../common/pipeline/wording";
import type { NotifyEnvironment } from "../config/lambda-environment";
import type { AlarmEvent } from "./alarm";
import type { NotifyPorts } from "./notify-ports";
import { summarize, withinLimits } from "./summary";

export interface NotifyResult extends RunSummary {
  /** With a failure: the summary as JSON, since an execution's failure cause must be text. */
  readonly asText?: string;
}

/** Tells people how the run ended. If reading the reports or one channel fails, that becomes a warning. */
export async function notify(event: NotifyEvent, ports: NotifyPorts, now = new Date()): Promise<NotifyResult> {
  const problems: string[] = [];
  const reports = await ports.readReports(runIdOf(event)).catch((error: unknown) => {
    problems.push(`The jobs' reports could not be read: ${messageOf(error)}`);
    return [];
  });
  // Without the timeline, a step that failed is still known by its report.
  const timeline = event.outcome ? await ports.readTimeline().catch(() => []) : [];
  const initial = { ...summarize(event, reports, ports, now, timeline), reportsUri: ports.reportsUri };
  const withProblems = (): RunSummary => ({ ...initial, warnings: [...problems, ...initial.warnings] });

  const message = { subject: initial.headline, body: bodyOf(withProblems()) };
  const deliveries = await Promise.allSettled(ports.channels.map((send) => send(message)));
  for (const delivery of deliveries) {
    if (delivery.status === "rejected") problems.push(`A notification was lost: ${messageOf(delivery.reason)}`);
  }
  const summary = { ...withProblems(), notified: deliveries.some(({ status }) => status === "fulfilled") };
  ports.publishMetrics?.(summary);
  const answer = withinLimits(summary);
  return event.outcome ? { ...answer, asText: JSON.stringify(answer) } : answer;
}

/** The state machines call it at the end of each run, and the alarms when there is a webhook. */
export async function handler(event: NotifyEvent | AlarmEvent): Promise<NotifyResult | undefined> {
  const environment = process.env as NotifyEnvironment;
  if ("alarmData" in event) {
    await (await import("./alarm.js")).relayAlarm(event, environment.WEBHOOK_SECRET_ID ?? "");
    return undefined;
  }
  // Imported here, so that a local run does not load the AWS clients.
  const { awsPorts } = await import("./notify-ports.js");
  return notify(event, awsPorts(event, environment));
}
