import { existsSync } from "node:fs";
import { mkdir, mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { UsageError } from "../../../common/errors";
import { parseInput } from "../../../common/pipeline/input";
import type { Plan, PlanRequest } from "../../../common/pipeline/plan";
import { type Failure, STATE_FOLDER } from "../../../common/pipeline/report";
import { checksOf, requireDeclaredFiles, unusedFileNotes } from "../../../config/models";
import { type ProjectFiles, projectFolderOf, readProjectFiles } from "../../../config/project";
import type { Config } from "../../../config/schema";
import { chooseConfig, sourceFlagsOf } from "../../backends/config";
import { checkFlags } from "../../backends/open";
import { errorOf } from "../../backends/operate";
import { printJson } from "../../terminal/output";
import { askWithCsv, type CsvFlags } from "../operate/csv";
import { asMarkdown, failureAsMarkdown } from "./markdown";
import { asText } from "./text";

interface PlanFlags extends CsvFlags {
  readonly sync?: boolean;
  readonly force?: string;
  readonly fullLoad?: true;
  readonly exitCode?: true;
  readonly markdown?: true;
}

/** Glue takes 260 KB of arguments. Base64 adds a third, and the job has other arguments too. */
const MAX_PROJECT_KB = 180;

function projectToSend(config: Config, files: ProjectFiles): PlanRequest["project"] {
  const { contract = {}, farm = true, period = {}, models = {}, checks = {} } = config;
  const { rds = {}, guards = {}, landing = {} } = config;
  const project = { files, contract, settings: { rds, guards, landing, farm, period, models, checks } };
  if (Buffer.byteLength(JSON.stringify(project)) <= MAX_PROJECT_KB * 1024) return project;
  throw new UsageError(`The project's SQL is over ${MAX_PROJECT_KB} KB, too much for Glue. Plan with --warehouse DIR.`);
}

function requestOf(flags: PlanFlags, config: Config, files: ProjectFiles): PlanRequest {
  const { env, pg, sync, fullLoad, markdown, json, csv } = flags;
  const hasPostgres = (env ?? pg) !== undefined;
  if (markdown && (json || csv === true))
    throw new UsageError(
      json ? "Give --markdown or --json, not both." : "Beside --markdown, --csv needs a file to write to.",
    );
  if (sync && !hasPostgres) throw new UsageError("--sync needs --pg URL.");
  const { force } = parseInput("Main", { force: flags.force ?? false }, checksOf(config));
  const project = env === undefined ? undefined : projectToSend(config, files);
  return { hasPostgres, sync, force: String(force), fullLoad, project };
}

/** Before the first run the job works in a folder of its own, so that no warehouse is left behind. */
async function foresee(flags: PlanFlags, config: Config, request: PlanRequest): Promise<Plan> {
  if (flags.warehouse === undefined) return askWithCsv(flags, "plan", request);
  const warehouse = (await import("../../../local/runner/index.js")).folderOf("--warehouse", flags.warehouse);
  if (existsSync(join(warehouse, STATE_FOLDER))) return askWithCsv(flags, "plan", request);
  const missing = sourceFlagsOf(config).filter((name) => flags[name] === undefined);
  if (missing.length > 0) {
    const more = missing.map((name) => `--${name}`).join(" and ");
    throw new UsageError(
      `${warehouse} is no warehouse: nothing has run there. Check --warehouse, or add ${more} to plan the first run.`,
    );
  }
  console.error(`Nothing has run in ${warehouse}, so this is the plan of the first run.`);
  const own = await mkdtemp(join(tmpdir(), "athenafarm-plan-"));
  try {
    await mkdir(join(own, STATE_FOLDER));
    return await askWithCsv({ ...flags, warehouse: own }, "plan", request);
  } finally {
    await rm(own, { recursive: true, force: true });
  }
}

/** What a workflow prints is as public as its comment. */
function withoutData(error: unknown): never {
  const failure = error instanceof Error ? (error.cause as Partial<Failure> | undefined) : undefined;
  if (!failure?.publicMessage) throw error;
  console.log(failureAsMarkdown(failure.publicMessage));
  throw errorOf({ kind: failure.kind, message: failure.publicMessage });
}

export function exitCodeOf({ stops, isComplete }: Plan, isAsked = false): number {
  if (isAsked && stops.length > 0) return 1;
  if (stops.some(({ kind }) => kind === "input")) return 2;
  return isComplete ? 0 : 1;
}

export async function plan(flags: PlanFlags): Promise<void> {
  checkFlags(flags);
  const { config, file } = chooseConfig(flags);
  const files = readProjectFiles(projectFolderOf(file));
  requireDeclaredFiles(config, files, projectFolderOf(file));
  const asked = foresee(flags, config, requestOf(flags, config, files));
  const answer = await (flags.markdown ? asked.catch(withoutData) : asked);
  const notes = [...unusedFileNotes(config, files, "models"), ...unusedFileNotes(config, files, "checks")];
  process.exitCode = exitCodeOf(answer, flags.exitCode);
  if (flags.csv === true) {
    for (const line of [...answer.unseen, ...answer.stops.map(({ message }) => `The run would stop. ${message}`)])
      console.error(line);
  } else if (flags.json) printJson({ ...answer, notes });
  else console.log(flags.markdown ? asMarkdown(answer, notes) : asText(answer, notes, flags.csv));
}
