import { isDeepStrictEqual } from "node:util";
import { messageOf, UsageError } from "../../../common/errors";
import { parseInput } from "../../../common/pipeline/input";
import type { BackendFlags } from "../../backends/backend";
import { chooseConfig, sourceFlagsOf } from "../../backends/config";
import { openBackend } from "../../backends/open";
import { printOutcome, withProgress } from "../../terminal/follow";

interface RunFlags extends BackendFlags {
  readonly input: string;
  readonly fullLoad?: true;
  readonly sync?: true;
  readonly engine?: string;
  readonly force?: string;
  readonly yes?: true;
  readonly json?: true;
}

type Machine = "Main" | "Maintenance";

function requireLocalFlags(machine: Machine, flags: RunFlags): void {
  const sources = machine === "Main" ? sourceFlagsOf(chooseConfig(flags).config) : [];
  const missing = (["landing", "warehouse", "pg"] as const)
    .filter((flag) => flags[flag] === undefined && (flag === "warehouse" || sources.includes(flag)))
    .map((flag) => `--${flag}`);
  if (missing.length === 0) return;
  const command = `run ${machine.toLowerCase()}`;
  throw new UsageError(`"${command}" needs ${missing.join(", ")} to run here, or --env NAME to run on AWS.`);
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new UsageError(`--input is not valid JSON: ${messageOf(error)}. Write it as '{"full_load": true}'.`);
  }
}

/** Adds the flags that are short forms to --input. No defaults are added, so a rerun shows what the user wrote. */
function inputOf(machine: Machine, flags: RunFlags): object {
  const given = parseJson(flags.input) as Record<string, unknown>;
  const parsed = parseInput(machine, given, "any");
  const { engine } = parseInput("Main", flags.engine === undefined ? {} : { engine: flags.engine });
  const { force } = parseInput("Main", flags.force === undefined ? {} : { force: flags.force }, "any");
  const shortForms = [
    ...(flags.fullLoad ? [{ flag: "--full-load", key: "full_load", value: true } as const] : []),
    ...(flags.sync ? [{ flag: "--sync", key: "skip_rds_sync", value: false } as const] : []),
    ...(engine ? [{ flag: "--engine", key: "engine", value: engine } as const] : []),
    ...(flags.force !== undefined ? [{ flag: "--force", key: "force", value: force } as const] : []),
  ];
  for (const { flag, key, value } of shortForms) {
    if (machine !== "Main") throw new UsageError(`${flag} is for "run main" only.`);
    if (key in given && !isDeepStrictEqual(parsed[key], value))
      throw new UsageError(`${flag} contradicts "${key}" in --input. Drop one.`);
  }
  return { ...given, ...Object.fromEntries(shortForms.map(({ key, value }) => [key, value])) };
}

export async function run(name: string, flags: RunFlags): Promise<void> {
  const machine = name === "main" ? "Main" : "Maintenance";
  const input = inputOf(machine, flags);
  if (flags.env === undefined) requireLocalFlags(machine, flags);
  const backend = await openBackend(flags, { mayBeNew: true });
  const summary = await withProgress(await backend.prepareRun({ machine, input, isConfirmed: flags.yes }));
  printOutcome(summary, flags.json && summary);
}
