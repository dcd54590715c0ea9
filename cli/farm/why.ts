import { UsageError } from "../../common/errors";
import type { ByTable, Row } from "../../common/pipeline/answers";
import { count, plural } from "../../common/wording";
import { openBackend } from "../backends/open";
import { ask } from "../backends/operate";
import { paragraph, showValues, why as whyOfTable, type WhyFlags } from "../commands/operate/why";
import { paint } from "../terminal/colour";
import { print, printable, printJson } from "../terminal/output";
import type { Explanation, Step, Subject } from "./answers";
import { officeOf } from "./office";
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
  const { state, county, farm, tract, customer } = flags;
  if (
    [state, county, farm, tract, customer].every((each) => each === undefined) &&
    (flags.table ?? flags.where) !== undefined
  )
    return whyOfTable(flags);
  if ((flags.table ?? flags.where) !== undefined)
    throw new UsageError("--table and --where do not go with the flags of a farm or a customer. Put all into --where.");
  if (customer === undefined && [state, county, farm].includes(undefined))
    throw new UsageError(
      '"why" needs --table and --where. For the farm tables, it also takes --customer, or all of --state, --county and --farm.',
    );
  const subject = { ...officeOf(flags), farm, tract, customer };
  const asked = await ask(await openBackend(flags), "why", subject as object, flags.asOf);
  const answer = asked.answer as unknown as ByTable<Explanation>;
  if (flags.json) return printJson(answer);
  const open = Object.entries(answer.tables).filter(([, each]) => !each.isClosed);
  print(
    ...verdicts(subject, answer.tables).map(paragraph),
    [
      open.length > 0
        ? `This is program year ${answer.year}, with the sources as they were last ingested. The rest is for engineers.`
        : `Program year ${answer.year} is closed. This is what gold holds for it, and no run will change that.`,
    ],
    ...open.map(showTrail),
  );
}
