import type { Command } from "commander";
import { AWS_OPTION, CONFIG_OPTION, examples, LANDING_OPTION, PG_OPTION, WAREHOUSE_OPTION } from "../options";

const HELP = `
Give it the flags of the run. With --landing it reads new deliveries, and with --pg the reference tables and the sync.
${examples(
  "plan --warehouse lake",
  "plan --landing sap --warehouse lake --pg postgresql://etl@localhost/edv --csv changes.csv",
  "plan --env prod --markdown --exit-code",
)}`;

export function registerPlan(program: Command): void {
  program
    .command("plan")
    .description("show what the next run would change and whether it would stop, and write nothing")
    .option(...LANDING_OPTION)
    .option(...WAREHOUSE_OPTION)
    .option(...PG_OPTION)
    .option(...CONFIG_OPTION)
    .option(...AWS_OPTION)
    .option("--as-of <day>", "the day that picks the period (default: today, UTC)")
    .option("--force <guards>", "the guards and checks that the run overrides, separated by commas")
    .option("--full-load", "plan a run that rebuilds from the sources")
    .option("--sync", "plan a run that writes to PostgreSQL (default with --pg or --env)")
    .option("--no-sync", "plan a run that does not")
    .option("--exit-code", "exit with 1 if the run would stop")
    .option("--csv [file]", "write each changed value as CSV that is safe in a spreadsheet (default: standard output)")
    .option("--markdown", "print a comment for a pull request, with no key or value of any row")
    .option("--json", "print one JSON value")
    .addHelpText("after", HELP)
    .action(async (flags) => (await import("./plan.js")).plan(flags));
}
