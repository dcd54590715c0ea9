/** Adds the farm's flags and wording to the commands that answer questions. The job refuses those flags without the farm. */
import type { Command } from "commander";
import { nonEmpty } from "../commands/operate/register";
import { countyNumber, stateNumber } from "./office";

export function registerFarm(program: Command): void {
  const named = (name: string): Command => program.commands.find((each) => each.name() === name) as Command;
  const withOffice = (name: string, help: string, ...examples: string[]): Command =>
    named(name)
      .option("--state <code>", "the farm's state, as a number or a postal code", stateNumber)
      .option("--county <number>", "the farm's county", countyNumber)
      .addHelpText(
        "after",
        [`\nFor the farm tables, ${help}`, ...examples.map((each) => `  athenafarm ${each}`)].join("\n"),
      );
  const byOffice = async (flags: object) => (await import("./changes.js")).byOffice(flags);

  withOffice("changes", "name an office:", "changes --env prod --state IA --county 1 --csv changes.csv").action(
    async (run, flags) => (await import("../commands/operate/changes.js")).changes(run, flags, await byOffice(flags)),
  );

  withOffice("rejects", "name an office:", "rejects --env prod --state IA --county 1 --csv rejects.csv").action(
    async (flags) => (await import("./rejects.js")).rejects(flags),
  );

  const withSubject = (name: string, ...examples: string[]): Command =>
    withOffice(
      name,
      "give --customer, or --state, --county and --farm. A tract may lie outside its farm's county.",
      ...examples,
    )
      .option("--farm <number>", "the farm's number; leading zeros may be left out", nonEmpty)
      .option("--tract <number>", "only this tract", nonEmpty)
      .option("--customer <number>", "the customer's number, core_customer_identifier", nonEmpty);

  withSubject(
    "why",
    "why --env prod --customer 7890",
    "why --warehouse lake --state IA --county 1 --farm 1234 --tract 56 --at 2026-03-15",
  ).action(async (flags) => (await import("./why.js")).why(flags));

  withSubject("history", "history --env prod --customer 7890 --since 2026-01-01").action(async (flags) =>
    (await import("./history.js")).history(flags),
  );

  named("correct").action(async (flags) =>
    (await import("../commands/operate/correct.js")).correct(flags, await byOffice({})),
  );

  named("rollback").action(async (run, flags) =>
    (await import("../commands/operate/rollback.js")).rollback(run, flags, await byOffice({})),
  );
}
