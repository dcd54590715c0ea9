import { UsageError } from "../../../common/errors";
import type { RowChange, Timeline } from "../../../common/pipeline/answers";
import { count, plural } from "../../../common/wording";
import { print, printJson } from "../../terminal/output";
import { askWithCsv, type CsvFlags } from "./csv";
import { describeCause, IF_WRONG, listChanges, listValues, withKey, WORDING } from "./last-change";
import { from, inUtc } from "./moment";
import { paragraph, showValues } from "./why";

const CHANGES_SHOWN = 200;

export interface HistoryFlags extends CsvFlags {
  readonly table?: string;
  readonly where?: string;
  readonly since?: string;
}

/** A project's own words for its rows, and for their causes. */
export interface Telling {
  name?(change: RowChange): string | undefined;
  readonly wording?: typeof WORDING;
}

function describeEvent(event: RowChange, { tables, meanings }: Timeline, telling: Telling): string[] {
  const { table, change, key, shown, values, cause } = event;
  const beside = Object.keys(shown).length > 0 ? ` (${listValues(shown)})` : "";
  const row = telling.name?.(event) ?? `The row${withKey(key)}${beside}`;
  const reason = String(shown.reason);
  const isExplained = tables[table]?.isRejects && Object.hasOwn(meanings, reason);
  const side = Object.fromEntries(values.map((each) => [each.column, each.new ?? each.old]));
  const [what, detail] = {
    inserted: [`was added to ${table}`, showValues(side)],
    deleted: [`was removed from ${table}`, showValues(side)],
    updated: [`changed in ${table}`, listChanges(values)],
    unchanged: [`was already in ${table}, when its history begins`, showValues(side)],
  }[change];
  const more = [
    ...(detail ? [detail] : []),
    ...(isExplained ? [`${reason} means: ${meanings[reason]}.`] : []),
    // Advice on mending a source suits only a row's last change.
    ...(cause ? describeCause(cause, telling.wording ?? WORDING) : []).filter((line) => !line.startsWith(IF_WRONG)),
  ];
  return [`${row} ${what}.`, ...more.map((line) => `  ${line}`)];
}

function describeRuns(answer: Timeline, telling: Telling): string[][] {
  const runs = new Map<string, string[]>();
  for (const event of answer.events.slice(-CHANGES_SHOWN)) {
    const lines = runs.get(event.at) ?? [`${inUtc(event.at)}, run ${event.runId}`];
    runs.set(event.at, [...lines, ...describeEvent(event, answer, telling)]);
  }
  return [...runs.values()].map(paragraph);
}

function describeReach({ tables, since, year, label }: Timeline): string[] {
  const reaches = new Map<string, string[]>();
  for (const [name, { completeSince, reachesFirstLoad }] of Object.entries(tables)) {
    const reach = `${reachesFirstLoad ? "the first load, at " : ""}${inUtc(completeSince)}`;
    reaches.set(reach, [...(reaches.get(reach) ?? []), name]);
  }
  const start = since?.time ? `from ${from(since.time)}` : `after run ${since?.runId}`;
  return [
    ...(since ? [`These are the changes ${start}.`] : []),
    ...(year === null ? [] : [`This is ${label} ${year} alone.`]),
    ...[...reaches].map(([reach, names]) => `The history of ${names.join(", ")} is complete from ${reach}.`),
  ];
}

export function describeTimeline(answer: Timeline, csv?: string, telling: Telling = {}): string[][] {
  const cut = Object.entries(answer.tables).filter(([, { found, listed }]) => found > listed);
  const all = answer.events.length;
  const notes = [
    ...cut.map(([name, each]) => `${plural(each.found, "row")} of ${name} match; these are ${count(each.listed)}.`),
    ...(all > CHANGES_SHOWN ? [`Only the last ${count(CHANGES_SHOWN)} of ${count(all)} changes are shown.`] : []),
  ];
  const more = csv ? [`Each changed value is in ${csv}.`] : notes.length > 0 ? ["--csv FILE has them all."] : [];
  const none = answer.since ? "No row that matches has changed since then." : "No row matches, and none ever has.";
  return [...(all > 0 ? describeRuns(answer, telling) : [[none]]), [...notes, ...more, ...describeReach(answer)]];
}

/** `rows` is the part of the request that names them. */
export async function showHistory(flags: HistoryFlags, rows: object, telling?: Telling): Promise<void> {
  const { csv, since, asOf } = flags;
  const answer = await askWithCsv(flags, "history", { ...rows, since, hasAsOf: asOf !== undefined });
  if (csv === true) return;
  return flags.json ? printJson(answer) : print(...describeTimeline(answer, csv, telling));
}

export async function history(flags: HistoryFlags): Promise<void> {
  const { table, where = "true" } = flags;
  if (table === undefined) throw new UsageError('"history" needs --table, to say which model to ask about.');
  return showHistory(flags, { table, where });
}
