import { userInfo } from "node:os";
import { formatDuration, SECOND } from "../../../common/durations";
import { messageOf, UsageError } from "../../../common/errors";
import { changedRows } from "../../../common/pipeline/wording";
import { parseSecretUrl } from "../../../common/secret-url";
import { count, shellCommand } from "../../../common/wording";
import type { Control } from "../../../scheduler/ledger/rows";
import { formatInstant } from "../../../scheduler/time";
import type { ControlReply, ControlRequest } from "../../../scheduler/web/controls";
import type { Offer } from "../../../scheduler/web/reason";
import type { EntryStatus, RunStatus, Status } from "../../../scheduler/web/status";
import { headlineOf, relativeTo, stateOf, syncNote } from "../../../scheduler/web/wording";
import { printJson } from "../../terminal/output";

interface ClientFlags extends Pick<ControlRequest, "reason" | "until" | "stoppedRun"> {
  readonly force?: string;
  readonly url: string;
  readonly json?: true;
}

const TIMEOUT = 30 * SECOND;

/** A failure's cause may quote the data, whose control characters must not reach the terminal. */
const harmless = (text: string): string => text.replace(/(?!\n)\p{Cc}/gu, " ");

async function callScheduler<Reply extends object>(
  base: string,
  path: string,
  expectedKey: keyof Reply,
  request?: RequestInit,
): Promise<Reply> {
  if (!/^https?:\/\/[^@]+$/.test(base) || !URL.canParse(base))
    throw new UsageError("--url must look like http://127.0.0.1:8080.");
  const url = new URL(path, base.replace(/\/*$/, "/"));
  if (request?.headers && !parseSecretUrl(url.href)) {
    throw new UsageError(
      `The token was not sent: over plain HTTP, anyone on the way to ${url.host} could read it. ` +
        "Use the scheduler's https:// address, or a tunnel to it from 127.0.0.1.",
    );
  }
  const response = await fetch(url, { ...request, signal: AbortSignal.timeout(TIMEOUT) }).catch((error: Error) => {
    throw new Error(
      `No scheduler answers at ${base}: ${messageOf(error.cause ?? error)}. Check --url, and that it is running.`,
    );
  });
  const body = Object(await response.json().catch(() => undefined));
  if (expectedKey in body) return body;
  const message = body.error ?? `${base} answered with status ${response.status}, and not as a scheduler would.`;
  throw new (body.error && [400, 404].includes(response.status) ? UsageError : Error)(harmless(String(message)));
}

function describeRun(run: RunStatus, zone: string): string {
  const took = run.seconds !== undefined && formatDuration(run.seconds * SECOND);
  const rows = run.changes && `${count(changedRows(run.changes))} rows changed`;
  return [stateOf(run), `due ${formatInstant(Date.parse(run.dueAt), zone)}`, took, rows].filter(Boolean).join(", ");
}

function describeEntry(entry: EntryStatus, now: string): string[] {
  const { lastRun, lastSuccess, nextRun, nextSlot, latenessSeconds, zone } = entry;
  const at = (iso: string | null): string =>
    iso ? `${formatInstant(Date.parse(iso), zone)} (${relativeTo(now, iso)})` : "none";
  return [
    `${entry.name}: ${entry.when}: ${entry.target}`,
    `  Last run      ${lastRun ? describeRun(lastRun, zone) : "none"}`,
    `  Last success  ${at(lastSuccess)}`,
    `  Lateness      ${latenessSeconds === null ? "none" : formatDuration(latenessSeconds * SECOND)}`,
    ...(nextRun && nextRun.attempt > 1 ? [`  Next run      attempt ${nextRun.attempt}, ${at(nextRun.at)}`] : []),
    `  Next slot     ${entry.paused ? "paused" : at(nextSlot)}`,
  ];
}

function forceLines(offer: Offer | undefined, why?: string): string[] {
  if (!offer?.force || !offer.stoppedRun) return [];
  const { entry, force, stoppedRun, figures } = offer;
  const command = [
    "athenafarm",
    "run-now",
    entry,
    "--force",
    force.join(),
    "--stopped-run",
    stoppedRun,
    "--reason",
    "WHY",
  ];
  return [
    ...(figures === why ? [] : [`  Since then, ${stoppedRun} found: ${figures}`]),
    `  To force it: ${shellCommand(command)}`,
  ];
}

function formatStatus(status: Status, base: string): string {
  const others = status.otherRuns.map((run) => `  ${run.machine} ${run.name}: ${describeRun(run, "UTC")}`);
  const paragraphs = [
    [`${status.verdict.toUpperCase()}: ${headlineOf(status)}`, syncNote(status)],
    ...status.reasons.map(({ what, why, action, url, page, offer }) => [
      `* ${what}`,
      why && `  ${why}`,
      `  What to do: ${action}`,
      ...forceLines(offer, why),
      page && `  ${base.replace(/\/*$/, "/")}${page}`,
      url && `  ${url}`,
    ]),
    ...status.entries.map((entry) => describeEntry(entry, status.now)),
    ...(others.length > 0 ? [["Started by others:", ...others]] : []),
  ];
  return harmless(paragraphs.map((lines) => lines.filter(Boolean).join("\n")).join("\n\n"));
}

export async function showStatus({ url, json }: ClientFlags): Promise<void> {
  const status = await callScheduler<Status>(url, "status", "verdict");
  if (json) printJson(status);
  else console.log(formatStatus(status, url));
  if (status.verdict === "failing") process.exitCode = 1;
}

export async function sendControl(
  action: Control["action"],
  entry: string | undefined,
  flags: ClientFlags,
): Promise<void> {
  const token = process.env.ATHENAFARM_TOKEN?.trim();
  // The token is checked here, because fetch would quote it in its error about a bad header.
  if (!token || !/^[ -~]+$/.test(token)) throw new UsageError("Set ATHENAFARM_TOKEN to the scheduler's token.");
  const force = flags.force?.split(",").map((name) => name.trim());
  const request: ControlRequest = {
    entry,
    reason: flags.reason,
    until: flags.until,
    force,
    stoppedRun: flags.stoppedRun,
    actor: userInfo().username,
  };
  const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
  const reply = await callScheduler<ControlReply>(flags.url, action, "recorded", {
    method: "POST",
    headers,
    body: JSON.stringify(request),
  });
  if (flags.json) printJson(reply);
  else console.log(reply.message);
  if (!reply.recorded)
    console.error(
      "The ledger is down. Until it is back, only this replica knows of the request, and a restart would lose it.",
    );
}
