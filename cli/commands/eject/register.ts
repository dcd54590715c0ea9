import type { Command } from "commander";
import { CONFIG_OPTION, examples } from "../options";

export function registerEject(program: Command): void {
  program
    .command("eject [name]")
    .description("copy a shipped SQL model and its tests into your project, where your edits replace it")
    .option(...CONFIG_OPTION)
    .option("--merged", "keep your edited file, and record that it has taken up the shipped model's changes")
    .option("--json", "print one JSON value")
    .addHelpText("after", `\nWithout a name, it lists the models.\n${examples("eject", "eject period")}`)
    .action(async (name, flags) => (await import("./eject.js")).eject(name, flags));
}
