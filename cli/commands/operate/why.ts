import { UsageError } from "../../../common/errors";
import type { Actions, ExplainedRow, Matches, SourceRows } from "../../../common/pipeline/answers";
import type { Row } from "../../../common/pipeline/report";
import { count, plural } from "../../../common/wording";
import type { OperateFlags } from "../../backends/backend";
import { openBackend } from "../../backends/open";
import { ask } from "../../backends/operate";
import { paint } from "../../terminal/colour";
import { print, printable, printJson } from "../../terminal/output";
import { describeChange, withKey } from "./last-change";
import { describeMoment } from "./moment";

const SOURCES_SHOWN = 5;

export interface WhyFlags extends OperateFlags {
  readonly table?: string;
  readonly where?: string;
  readonly at?: string;
}

export const paragraph = ([lead = "", ...rest]: readonly string[]): string[] => [
  paint(process.stdout, "bold", printable(lead)),
  ...rest.map((sentence) => `  ${printable(sentence)}`),
];

export function showValues(row: Row): string {
  const filled = Object.entries(row).filter(([, value]) => value !== null);
  return printable(filled.map(([name, value]) => `${name}=${value}`).join(" "));
}

function describeSources({ table, found, hasMore, rows }: SourceRows): string[] {
  if (found === 0) return [`It is made from no row of ${table}.`];
  return [
    `It is made from ${hasMore ? "at least " : ""}${plural(found, "row")} of ${table}${found > SOURCES_SHOWN ? ", such as" : ""}:`,
    ...rows.slice(0, SOURCES_SHOWN).map((row) => `  ${showValues(row)}`),
  ];
}

function describeRow(table: string, row: ExplainedRow, isReject: boolean, answer: Actions["why"]["answer"]): string[] {
  const { meanings, hasSources = true } = answer;
  const reason = String(row.values.reason);
  const meaning = Object.hasOwn(meanings, reason) ? `: ${meanings[reason]}` : "";
  const standing = `${row.isInTable ? "is" : "is no longer"} in ${table}${isReject ? `, as ${reason}${meaning}` : ""}`;
  return paragraph([
    `The row${withKey(row.key)} ${standing}.`,
    showValues(row.values),
    ...describeChange(row),
    ...(row.sources ?? []).flatMap(describeSources),
    ...(row.isInTable && !row.sources && hasSources
      ? ["The last run built another period, so its sources do not tell of this row."]
      : []),
  ]);
}

function notesOn(table: string, { found, rows, lacks, untraced, isRejects }: Matches): string[] {
  const notes = [
    found > rows.length &&
      `${plural(found, "row")} of ${table} match, and only the first ${count(rows.length)} are shown. Narrow --where.`,
    isRejects && lacks.length > 0 && `${table} does not keep ${lacks.join(", ")}, which counts as NULL there.`,
    untraced.length > 0 && `The rows of ${untraced.join(", ")} cannot be traced through the SQL to those of ${table}.`,
  ];
  return notes.filter((note) => note !== false);
}

export function describeMatches(answer: Actions["why"]["answer"]): string[][] {
  const tables = Object.entries(answer.tables);
  const rows = tables.flatMap(([name, each]) => each.rows.map((row) => describeRow(name, row, each.isRejects, answer)));
  const none = `No row of ${Object.keys(answer.tables).join(" or ")} matches, and none that is gone, as far as history is kept.`;
  return [
    describeMoment(answer.at),
    ...(rows.length > 0 ? rows : [[none]]),
    [
      ...tables.flatMap(([name, each]) => notesOn(name, each)),
      ...(answer.hasSources === false
        ? ["The source tables no longer reach back so far, so no source rows are shown."]
        : []),
      ...(answer.year === null ? [] : [`This is ${answer.label} ${answer.year}. --as-of chooses another.`]),
    ],
  ];
}

export const momentOf = ({ at, asOf }: WhyFlags): object => (at ? { at, hasAsOf: asOf !== undefined } : {});

export async function why(flags: WhyFlags): Promise<void> {
  const { table, where = "true" } = flags;
  if (table === undefined) throw new UsageError('"why" needs --table, to say which model to ask about.');
  const { answer } = await ask(await openBackend(flags), "why", { table, where, ...momentOf(flags) }, flags.asOf);
  return flags.json ? printJson(answer) : print(...describeMatches(answer));
}
