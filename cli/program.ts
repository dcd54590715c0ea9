import { Command } from "commander";
import { release } from "../common/paths";
import { registerDemo } from "./commands/demo/register";
import { registerDocs } from "./commands/docs/register";
import { registerEject } from "./commands/eject/register";
import { registerJob } from "./commands/job/register";
import { registerOperations } from "./commands/operate/register";
import { registerPlan } from "./commands/plan/register";
import { registerPolicies } from "./commands/policies";
import { registerRun } from "./commands/run/register";
import { registerSchedule } from "./commands/schedule/register";
import { registerScheduler } from "./commands/scheduler/register";
import { registerTest } from "./commands/test/register";
import { registerFarm } from "./farm/register";

// These modules only declare flags. A command's own code is imported when it runs, which keeps --help quick.
const COMMANDS: readonly ((program: Command) => void)[] = [
  registerDemo,
  registerRun,
  registerJob,
  registerTest,
  registerPlan,
  registerOperations,
  registerFarm,
  registerEject,
  registerDocs,
  registerSchedule,
  registerScheduler,
  registerPolicies,
];

export function createProgram(): Command {
  const program = new Command("athenafarm")
    .description("Keeps tables in Iceberg and in PostgreSQL in step with exported files, such as those of SAP.")
    .version(release())
    .exitOverride();
  for (const register of COMMANDS) register(program);
  return program;
}
