import type { ByTable, Moment } from "../../common/pipeline/answers";
import type { Row } from "../../common/pipeline/report";
import { count, plural } from "../../common/wording";
import { openBackend } from "../backends/open";
import { ask } from "../backends/operate";
import { describeMoment } from "../commands/operate/moment";
import { momentOf, paragraph, showValues, why as whyOfTable, type WhyFlags } from "../commands/operate/why";
import { paint } from "../terminal/colour";
import { print, printable, printJson } from "../terminal/output";
import type { Explanation, Step, Subject } from "./answers";
import { subjectOf } from "./subject";
import { verdicts } from "./verdicts";

const ROWS_SHOWN = 5;

function describeDeadEnd({ table, on, found, rows }: Step): string {
  const causes = [...new Set(rows.map(({ dropped }) => dropped))].join("; ");
  const cause = found === 0 ? `no row matches ${on}` : `${plural(found, "row")} found, but ${causes}`;
  return printable(`The trail ends at ${table}: ${cause}.`);
}

function showRow({ dropped, ...values }: Row): string {
  return `    ${dropped ? paint(process.stdout, "yellow", `[not followed: ${dropped}] `) : ""}${showValues(values)}`;
}

function showStep({ table, on, found, rows }: Step): string[] {
  const head = `  ${table}: ${plural(found, "row")} ${paint(process.stdout, "dim", printable(`(${on})`))}`;
  const more = found > ROWS_SHOWN ? [`    and ${count(found - ROWS_SHOWN)} more`] : [];
  return [head, ...rows.slice(0, ROWS_SHOWN).map(showRow), ...more];
}

function showTrail([name, { droppedAt, steps }]: [string, Explanation]): string[] {
  const end = steps.findIndex(({ table }) => table === droppedAt) + 1;
  return [
    paint(process.stdout, "bold", `Source rows followed for ${name}`),
    ...steps.slice(0, end || steps.length).flatMap(showStep),
    ...steps.slice(0, end).slice(-1).map(describeDeadEnd),
    ...(steps.length === 0 ? ["  None: its models do not take each farm by itself, so no join can be followed."] : []),
  ];
}

export async function why(flags: WhyFlags & Subject): Promise<void> {
  const subject = subjectOf("why", flags);
  if (!subject) return whyOfTable(flags);
  const asked = await ask(await openBackend(flags), "why", { ...subject, ...momentOf(flags) } as object, flags.asOf);
  const answer = asked.answer as unknown as ByTable<Explanation> & { at?: Moment };
  if (flags.json) return printJson(answer);
  const open = Object.entries(answer.tables).filter(([, each]) => !each.isClosed && !each.isPast);
  const ending =
    answer.at && !answer.at.isPresent
      ? `This is program year ${answer.year}. --as-of chooses another.`
      : `Program year ${answer.year} is closed. This is what gold holds for it, and only a correction changes that.`;
  print(
    describeMoment(answer.at),
    ...verdicts(subject, answer.tables).map(paragraph),
    [
      open.length > 0
        ? `This is program year ${answer.year}, with the sources as they were last ingested. The rest is for engineers.`
        : ending,
    ],
    ...open.map(showTrail),
  );
}
