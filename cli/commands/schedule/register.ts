import { type Command, Option } from "commander";
import { CONFIG_OPTION, examples } from "../options";
import { registerDismiss } from "../scheduler/register";

const actions = (): Promise<typeof import("./crontab")> => import("./crontab.js");
const configOption = (): Option => new Option(...CONFIG_OPTION).conflicts("env");

export function registerSchedule(program: Command): void {
  const schedule = program
    .command("schedule")
    .description("check, preview, pull or push a crontab, or dismiss what an edit left undone");
  const commandWithFile = (name: string, description: string, file: string): Command =>
    schedule
      .command(name)
      .description(description)
      .argument("[file]", "short for --schedule")
      .option("--schedule <file>", file);
  const readCommand = (name: string, description: string): Command =>
    commandWithFile(name, description, "a file or an s3:// URI (default: the config's crontab)")
      .option("--env <name>", "the deployment of config/<name>.json; with no file, its crontab is read")
      .addOption(configOption());
  const transferCommand = (name: string, description: string): Command =>
    commandWithFile(name, description, "the file on this machine")
      .option("--env <name>", "the deployment of config/<name>.json")
      .option("--remote <uri>", "the crontab's s3:// URI, in place of --env");

  readCommand("check", "report each wrong line of a crontab, or say what it means")
    .option("--json", "print the entries as JSON")
    .addHelpText("after", examples("schedule check", "schedule check crontab --env prod"))
    .action(async (file, flags) => (await actions()).check({ schedule: file, ...flags }));
  readCommand("next", "list the next times at which entries are due")
    .option("--from <instant>", "list the times strictly after this ISO instant (default: now)")
    .option("--count <n>", "how many times to list, for all entries together", "10")
    .option("--json", "print them as JSON")
    .addHelpText("after", examples("schedule next crontab --count 5"))
    .action(async (file, flags) => (await actions()).next({ schedule: file, ...flags }));
  transferCommand("pull", "fetch the deployed crontab, into a file or to standard output")
    .addHelpText("after", examples("schedule pull crontab --env prod"))
    .action(async (file, flags) => (await actions()).pull({ schedule: file, ...flags }));
  transferCommand("push", "check a crontab, show the difference, and deploy it")
    .addOption(configOption())
    .option("--yes", "do not ask for confirmation")
    .addHelpText("after", examples("schedule push crontab --env prod"))
    .action(async (file, flags) => (await actions()).push({ schedule: file, ...flags }));
  registerDismiss(schedule);
}
