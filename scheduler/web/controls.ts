import { randomUUID } from "node:crypto";
import { HTTPException } from "hono/http-exception";
import { DateTime } from "luxon";
import type { Entry } from "../../common/cron/crontab";
import { DAY, parseDuration, SECOND } from "../../common/durations";
import { messageOf } from "../../common/errors";
import { parseInput } from "../../common/pipeline/input";
import { shellCommand } from "../../common/wording";
import { type Control, CONTROL_RANK } from "../ledger/rows";
import { guardStops } from "../mending";
import type { Replica } from "../replica";
import { identify } from "../runs";
import { blockerOf, pauseAt } from "../slots";
import { formatInstant, parseInstant } from "../time";
import { leftoverReasons } from "./leftovers";

export const ACTIONS = ["pause", "resume", "run", "dismiss"] as const satisfies readonly Control["action"][];

/** The body of `POST /pause`, `/resume`, `/run` and `/dismiss`. */
export interface ControlRequest {
  /** Absent: all entries. A run needs one, and so does a dismissal. */
  readonly entry?: string;
  /** A pause needs one, and so do a dismissal and `force`. */
  readonly reason?: string;
  /** The end of a pause: a time from now such as `2h`, or an ISO time, by default in the entry's zone. */
  readonly until?: string;
  /** For a run: guards to pass. They must be among those that stopped the entry's last run. */
  readonly force?: readonly string[];
  /** With `force`: the run whose figures the person saw. */
  readonly stoppedRun?: string;
  readonly actor?: string;
}

export interface ControlReply {
  readonly message: string;
  readonly run?: string;
  /** False while the ledger is down: only this replica knows of it so far. */
  readonly recorded: boolean;
}

const KEYS = ["entry", "reason", "until", "force", "stoppedRun", "actor"];
const LONGEST_PAUSE = 100 * 365 * DAY;
const MAX_TEXT = 500;

function refuse(status: 400 | 404 | 409 | 502, message: string): never {
  throw new HTTPException(status, { message });
}

function parseRequest(body: unknown): ControlRequest {
  if (typeof body !== "object" || body === null || Array.isArray(body)) refuse(400, "The body must be a JSON object.");
  for (const [key, value] of Object.entries(body)) {
    if (!KEYS.includes(key)) refuse(400, `"${key}" is unknown. The keys are ${KEYS.join(", ")}.`);
    if (key === "force") {
      if (Array.isArray(value) && value.length > 0 && value.every((name) => typeof name === "string")) continue;
      refuse(400, '"force" must be a list of guards, such as ["row_loss"].');
    }
    const isText =
      typeof value === "string" && /[^\p{Z}\p{C}]/u.test(value) && value.length <= MAX_TEXT && !/\p{Cc}/u.test(value);
    if (!isText) refuse(400, `"${key}" must be one line of text, of 1 to ${MAX_TEXT} characters.`);
  }
  return body;
}

function findEntry({ schedule }: Replica, name?: string): Entry {
  const entry = schedule.entries.find((candidate) => candidate.name === name);
  const names = `The entries are: ${schedule.entries.map((candidate) => candidate.name).join(", ")}.`;
  return (
    entry ?? (name ? refuse(404, `There is no entry "${name}". ${names}`) : refuse(400, `Name an entry. ${names}`))
  );
}

function parseEnd(until: string, zone: string, now: number): number {
  const duration = parseDuration(until);
  const end = duration === undefined ? parseInstant(until, zone) : now + duration;
  if (end !== undefined && end > now + LONGEST_PAUSE)
    refuse(400, `"until" is "${until}", which is over 100 years away. For a pause with no end, leave it out.`);
  if (end !== undefined && end > now) return end;
  const example = DateTime.fromMillis(now + DAY, { zone }).toFormat("yyyy-MM-dd'T'12:00");
  refuse(
    400,
    `"until" is "${until}", but must be a time from now such as 2h, or a future time in ${zone} such as ${example}.`,
  );
}

/** A force holds for figures that the person has seen. Without a run's name, all the stopped runs must agree on them. */
function requireSeenFigures({ cache }: Replica, entry: Entry, { force = [], stoppedRun }: ControlRequest): void {
  const stops = guardStops(cache, entry);
  const [latest] = stops;
  const { force: offered = [], message } = latest?.outcome ?? {};
  const isSeen = stoppedRun ? stoppedRun === latest?.name : stops.every(({ outcome }) => outcome?.message === message);
  if (latest && !isSeen) {
    refuse(
      409,
      `Nothing was forced, since ${stoppedRun ? `${stoppedRun} is not the latest run that was stopped` : "several runs were stopped"}. ` +
        `The latest, ${latest.name}, found:\n${message}\n` +
        `To accept that, ask again on the page, or add --stopped-run ${shellCommand([latest.name])} in a terminal.`,
    );
  }
  if (!force.every((name) => offered.includes(name))) {
    const stopped = latest
      ? `was stopped by ${offered.join(", ")}`
      : "is not held up by a guard, or a later run has outdated the guard's figures";
    refuse(409, `${entry.name} ${stopped}. Only a guard that stopped its last run can be forced here.`);
  }
}

/** The entry with its input widened by `force`. */
function withForce(entry: Entry, force: readonly string[]): Entry {
  const input = JSON.parse(entry.input);
  const standing = parseInput(entry.machine, input, "any").force;
  const names = new Set([...(Array.isArray(standing) ? standing : []), ...force]);
  return { ...entry, input: JSON.stringify({ ...input, force: [...names] }) };
}

async function runNow(replica: Replica, entry: Entry, now: number, request: ControlRequest): Promise<string> {
  const { cache, watcher, dispatcher } = replica;
  const run = identify(entry, Math.floor(now / SECOND) * SECOND, "manual");
  const unreachable = (error: unknown): never => refuse(502, `${run.name} may not have started: ${messageOf(error)}`);
  await watcher.refresh(now).catch(unreachable);
  // A run that has only just ended may have newer figures.
  if (request.force) await watcher.follow(cache.all("runs")).catch(unreachable);
  const blocker = blockerOf(entry, cache.running());
  if (blocker) refuse(409, `${blocker.name} is still running. Try again when it has ended.`);
  if (request.force) requireSeenFigures(replica, entry, request);
  if (cache.get("runs", run.id)) refuse(409, `${run.name} was started within this second. Try again.`);
  await dispatcher.start({ entry: request.force ? withForce(entry, request.force) : entry, run }).catch(unreachable);
  return run.name;
}

function requireLeftover(replica: Replica, name: string | undefined, now: number): void {
  const names = new Set(leftoverReasons(replica, now).map(({ offer }) => offer?.entry));
  if (names.has(name)) return;
  const choice = names.size > 0 ? `These can be: ${[...names].join(", ")}.` : "At present nothing can be.";
  refuse(409, `Only a problem that no entry would mend can be dismissed. ${choice}`);
}

function checkKeys(action: Control["action"], { reason, until, force, stoppedRun, actor }: ControlRequest): void {
  if (action === "pause" && !reason) refuse(400, 'A pause needs a "reason", for whoever finds it later.');
  if (action === "dismiss" && !reason) refuse(400, 'To dismiss a problem, give a "reason".');
  if (action !== "pause" && until) refuse(400, 'Only a pause takes "until".');
  if (action !== "run" && force) refuse(400, 'Only a run takes "force".');
  if (stoppedRun && !force) refuse(400, '"stoppedRun" (--stopped-run in a terminal) goes only with "force".');
  if (force && !reason) refuse(400, 'To force a guard, give a "reason" (--reason in a terminal).');
  if (force && !actor) refuse(400, 'To force a guard, give your name as "actor".');
}

/** Says so where an earlier pause outlasts the new one. */
function pauseMessage(made: Control, inForce: readonly Control[], zone: string): string {
  const end = ({ endsAt }: Control): string => (endsAt ? ` until ${formatInstant(endsAt, zone)}` : "");
  const longer = inForce.find(({ endsAt = Infinity }) => endsAt > (made.endsAt ?? Infinity));
  const note =
    longer &&
    ` ${longer.actor}'s pause of ${longer.entry ?? "every entry"} still holds${end(longer) || " until resumed"}.`;
  return `Paused ${made.entry ?? "every entry"}${end(made)}.${note ?? ""}`;
}

/** Carries out a control and records it. */
export async function control(replica: Replica, action: Control["action"], body: unknown): Promise<ControlReply> {
  const { cache, ports, schedule } = replica;
  const request = parseRequest(body);
  const { entry: name, until, force, actor = "unknown" } = request;
  const isForEntry = action === "run" || (name !== undefined && action !== "dismiss");
  const entry = isForEntry ? findEntry(replica, name) : undefined;
  checkKeys(action, request);
  const reason = force ? `Forced ${force.join(", ")}: ${request.reason}` : request.reason;
  const now = ports.now();
  const entries = entry ? [entry] : schedule.entries;
  // The page shows an entry's times in its zone, and all others in the first entry's.
  const zone = entries[0]?.times.zone ?? "UTC";
  const endsAt = until === undefined ? undefined : parseEnd(until, zone, now);
  if (action === "dismiss") requireLeftover(replica, name, now);
  const run = entry && action === "run" ? await runNow(replica, entry, now, request) : undefined;

  // Controls count in their order, so this one must be later than all before it, even if the clock says otherwise.
  const madeAt = cache.all("controls").reduce((instant, earlier) => Math.max(instant, earlier.madeAt + 1), now);
  const pauses = entries.flatMap((each) => pauseAt(cache, each, madeAt) ?? []);
  // A needless resume is recorded too: another replica may hold a pause that this one has not heard of.
  // A run's control shares its id, by which the run's page finds who started it and why.
  const made = { id: run ?? randomUUID(), rank: CONTROL_RANK, action, entry: name, reason, actor, madeAt, endsAt };
  cache.put("controls", made);
  ports.log.info({ action, entry: name, reason, actor, endsAt }, "control");
  const needless = name ? `${name} was not paused.` : "Nothing was paused.";
  const message = {
    pause: pauseMessage(made, pauses, zone),
    resume: pauses.length > 0 ? `Resumed ${name ?? "every entry"}.` : needless,
    run: `Started ${run}.`,
    dismiss: `Dismissed what was left of ${name}.`,
  }[action];
  return { message, run, recorded: await replica.sync() };
}
