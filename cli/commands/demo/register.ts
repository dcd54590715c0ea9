import { type Command, Option } from "commander";
import { CONFIG_OPTION, ENGINE_OPTION, examples } from "../options";

const EXAMPLES = `
It installs what is missing, and needs no AWS account.

Examples:
  athenafarm demo
  athenafarm demo --rows 100000
  athenafarm demo --keep --folder playground
  athenafarm demo --engine spark`;

export function registerDemo(program: Command): void {
  program
    .command("demo")
    .description("take sample data through a first load and a night of changes, on this machine")
    .option("--rows <count>", "about how many tract producer rows the sample has, at least 1000", "10000")
    .option("--folder <dir>", "a new folder for its files and tables (default: a temporary one)")
    .option(...ENGINE_OPTION)
    .option(...CONFIG_OPTION)
    .addOption(new Option("--keep", "keep its PostgreSQL until Ctrl-C, to try other commands on").conflicts("json"))
    .option("--json", "print the folders and both runs' summaries as JSON")
    .addHelpText("after", EXAMPLES)
    .action(async (flags) => (await import("./demo.js")).demo(flags));
  program
    .command("demo-night")
    .description("deliver a further night's files and changes to a demo that runs with --keep")
    .argument("[folder]", "the demo's folder", ".")
    .option("--broken", "let the export of the farms break off half way; the next night delivers them whole again")
    .addHelpText("after", examples("demo-night playground", "demo-night --broken"))
    .action(async (folder, flags) => (await import("./night.js")).demoNight(folder, flags));
}
