/** A plan as a comment for a pull request. Its readers may have no right to the data, so it quotes no row. */
import type { Plan } from "../../../common/pipeline/plan";
import { count } from "../../../common/wording";
import { joinParagraphs } from "../../terminal/output";
import type { Cells } from "../../terminal/table";
import { columnLines, type Figures, forceAdvice, sourceFigures, syncFigures, tableFigures, verdict } from "./figures";

const HEADING = "### athenafarm plan";

/** Nothing in a code block is markup or a mention, and no text can end one with a shorter fence. */
function verbatim(lines: readonly string[]): string[] {
  const text = lines.join("\n");
  const fence = "`".repeat(Math.max(2, ...(text.match(/`+/g) ?? []).map((run) => run.length)) + 1);
  return lines.length > 0 ? [`${fence}text`, text, fence] : [];
}

/** The cells are our own words, numbers, and names of letters, digits and underscores. */
function piped({ header, rows, texts }: Figures): string[] {
  const line = (cells: Cells): string => `| ${cells.join(" | ")} |`;
  const alignment = header.map((_, column) => (column < texts ? ":--" : "--:"));
  const named = rows.map(([name, ...cells]) => [`\`${name}\``, ...cells]);
  return rows.length > 0 ? [header, alignment, ...named].map(line) : [];
}

export function asMarkdown(plan: Plan, notes: readonly string[]): string {
  const checks = Object.entries(plan.checks).map(([name, { level, rows }]) => [name, level, count(rows)]);
  return joinParagraphs([
    [HEADING],
    [`**${verdict(plan)}**`],
    verbatim([...plan.stops.map(({ job, publicMessage }) => `${job}: ${publicMessage}`), ...forceAdvice(plan)]),
    plan.unseen.map((line) => `> ${line}`),
    piped(sourceFigures(plan)),
    piped(tableFigures(plan)),
    verbatim(plan.tables.flatMap((each) => columnLines(each).map((line) => `${each.name}: ${line}`))),
    piped({ header: ["Check", "level", "wrong rows"], rows: checks, texts: 2 }),
    piped(syncFigures(plan)),
    verbatim([...notes, ...plan.publicWarnings.map((warning) => `Warning: ${warning}`)]),
  ]);
}

export const failureAsMarkdown = (publicMessage: string): string =>
  joinParagraphs([[HEADING], ["**No plan could be made.**"], verbatim([publicMessage])]);
