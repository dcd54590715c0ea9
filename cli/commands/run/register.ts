import { Argument, type Command } from "commander";
import {
  AWS_OPTION,
  CONFIG_OPTION,
  ENGINE_OPTION,
  examples,
  LANDING_OPTION,
  PG_OPTION,
  WAREHOUSE_OPTION,
} from "../options";

const HELP = `
Input keys: full_load, skip_rds_sync, as_of, force and engine; for maintenance, snapshot_retention_hours.
${examples(
  "run main --landing sap --warehouse lake --pg postgresql://etl@localhost/edv --sync",
  "run main --landing dms --warehouse lake --pg postgresql://etl@localhost/edv --config config/dms.json",
  `run main --env prod --input '{"force": ["row_loss"]}'`,
  "run maintenance --warehouse lake",
)}`;

export function registerRun(program: Command): void {
  program
    .command("run")
    .description("run the pipeline or its maintenance, on this machine or on AWS")
    .addArgument(new Argument("<machine>", "the state machine to run").choices(["main", "maintenance"]))
    .option(...LANDING_OPTION)
    .option(...WAREHOUSE_OPTION)
    .option(...PG_OPTION)
    .option(...CONFIG_OPTION)
    .option(...AWS_OPTION)
    .option("--input <json>", "the execution's input", "{}")
    .option("--full-load", 'rebuild from the sources: short for {"full_load": true}')
    .option("--sync", 'write to PostgreSQL: short for {"skip_rds_sync": false}')
    .option("--force <guards>", 'the guards and checks to override, separated by commas: short for {"force": [...]}')
    .option(...ENGINE_OPTION)
    .option("--yes", "do not ask before a full load with sync in production")
    .option("--json", "print the run's summary as JSON")
    .addHelpText("after", HELP)
    .action(async (machine, flags) => (await import("./run.js")).run(machine, flags));
}
