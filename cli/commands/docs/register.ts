import type { Command } from "commander";
import { CONFIG_OPTION, ENV_CONFIG_OPTION, examples } from "../options";

const HELP = `
The descriptions are the comments of the SQL. It needs no warehouse and no database.
${examples("docs", "docs --env prod")}`;

export function registerDocs(program: Command): void {
  program
    .command("docs")
    .description("print each table's key, columns and checks as Markdown, with a diagram of what reads what")
    .option(...CONFIG_OPTION)
    .option(...ENV_CONFIG_OPTION)
    .option("--json", "print one JSON value")
    .addHelpText("after", HELP)
    .action(async (flags) => (await import("./docs.js")).docs(flags));
}
