import { type Command, Option } from "commander";
import { ENGINE_CHOICES } from "../../../common/pipeline/engines";
import { CONFIG_OPTION, ENGINE_OPTION, ENV_CONFIG_OPTION, examples } from "../options";

const HELP = `
NAME is that of a test, of its file, or of the model or check that it tests. It needs no warehouse and no database.
It exits with 1 if a test fails, and with 2 for a mistake in a test's file or in the SQL.
${examples("test", "test product_sales", "test tests/product_sales.yaml --engine spark")}`;

export function registerTest(program: Command): void {
  program
    .command("test [name]")
    .description("run the project's tests/*.yaml: each gives a model a few rows, and says which rows must come out")
    .option(...CONFIG_OPTION)
    .option(...ENV_CONFIG_OPTION)
    .addOption(new Option(...ENGINE_OPTION).choices(ENGINE_CHOICES))
    .option("--json", "print one JSON value")
    .addHelpText("after", HELP)
    .action(async (name, flags) => (await import("./test.js")).runTests(name, flags));
}
