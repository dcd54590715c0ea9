import { type Command, Option } from "commander";
import { AWS_OPTION, CONFIG_OPTION, examples, LANDING_OPTION, PG_OPTION, WAREHOUSE_OPTION } from "../options";

const HELP = `
With --pg or --env it also reads reference tables that are new, and says what PostgreSQL's tables lack.
${examples("plan --warehouse lake", "plan --warehouse lake --pg postgresql://etl@localhost/edv", "plan --env prod")}`;

export function registerPlan(program: Command): void {
  program
    .command("plan")
    .description("try the project's SQL: show what the next run would change, and write nothing")
    .option(...WAREHOUSE_OPTION)
    .option(...PG_OPTION)
    .option(...CONFIG_OPTION)
    .option(...AWS_OPTION)
    // It is ignored, and accepted so that the flags of `run` can be pasted.
    .addOption(new Option(...LANDING_OPTION).hideHelp())
    .option("--as-of <day>", "the day that picks the period (default: today, UTC)")
    .option("--json", "print one JSON value")
    .addHelpText("after", HELP)
    .action(async (flags) => (await import("./plan.js")).plan(flags));
}
