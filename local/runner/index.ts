import { randomBytes } from "node:crypto";
import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { UsageError } from "../../common/errors";
import { parsePgLogin } from "../../common/pg-login";
import { runIdOf } from "../../common/pipeline/execution";
import { type Input, type MachineName, parseInput } from "../../common/pipeline/input";
import { ALL_JOBS } from "../../common/pipeline/jobs";
import { type Progress, type Step, stepsAfter } from "../../common/pipeline/progress";
import { withDetail } from "../../common/pipeline/public-form";
import { type RunSummary, STATE_FOLDER } from "../../common/pipeline/report";
import { runCommand } from "../../common/pipeline/wording";
import { checksOf, requireDeclaredFiles, unusedFileNotes } from "../../config/models";
import { isShippedConfig, projectArguments, projectFolderOf, readProjectFiles } from "../../config/project";
import type { Config } from "../../config/schema";
import type { NotifyPorts } from "../../lambda/notify-ports";
import { ensureSpark } from "../setup/tools";
import { Worker } from "../worker";
import { LocalGlue } from "./glue";
import { type Ending, interpret, type Task } from "./interpreter";
import { invokeLambda, localDefinition } from "./machines";
import { rememberProject, requireOwnProject } from "./project";
import { keepRun, logFileOf } from "./runs";

export interface ChosenConfig {
  readonly file: string;
  readonly config: Config;
  /** Whether --config named the file. Only then may it replace the config that a warehouse remembers. */
  readonly isNamed: boolean;
}

export interface LocalRun {
  readonly machine: MachineName;
  /** The folder that holds the tables, and everything else that the run writes. */
  readonly warehouse: string;
  readonly landing?: string;
  /** A connection URL. */
  readonly pg?: string;
  readonly input: unknown;
  /** The execution's name, with which the run's id ends. By default it is random. */
  readonly name?: string;
  readonly config: ChosenConfig;
  /** Glue arguments by `--name`. They override those that come from the config or the input. */
  readonly glueArguments?: Readonly<Record<string, string>>;
  /** Whether the run only answers a question, and so stays out of the history. */
  readonly isQuery?: boolean;
  /** Whether the result has the whole messages, with keys and values. The history never has. */
  readonly isDetailed?: boolean;
  onProgress?(progress: Progress): void;
  /** Ends the worker at once. The run then rejects with the signal's reason. */
  readonly signal?: AbortSignal;
}

/** The absolute path of a folder that the user gave with `flag`. */
export function folderOf(flag: string, path: string): string {
  if (path.startsWith("file:///")) return resolve(fileURLToPath(path));
  if (path !== "" && !/^\w+:\/\//.test(path)) return resolve(path);
  throw new UsageError(
    `${flag} is "${path}", but must be a folder on this machine. For a run on AWS, give --env alone.`,
  );
}

/** Whether the run has work that only Spark does, whichever engine was chosen. */
function needsSpark({ job }: Input): boolean {
  return ALL_JOBS.some((each) => each.name === job && "declaredBy" in each);
}

/** The command that repeats the run. Its paths are absolute, and it has no password. */
function rerunCommand({ machine, landing, warehouse, pg, config, glueArguments }: LocalRun, input: unknown): string {
  const flags = Object.entries({
    "--landing": landing && folderOf("--landing", landing),
    "--warehouse": folderOf("--warehouse", warehouse),
    "--pg": pg && parsePgLogin(pg).printable,
    "--config": config.isNamed || !isShippedConfig(config.file) ? resolve(config.file) : undefined,
    ...glueArguments,
  });
  const words = flags.flatMap(([flag, value]) => (value === undefined ? [] : [flag, value]));
  return runCommand(machine, input, words);
}

/** A failed execution carries the notifier's summary as its cause, unless the notifier failed too. */
function summaryOf(ending: Ending): RunSummary {
  if ("output" in ending) return ending.output as RunSummary;
  if (ending.cause.startsWith("{")) return JSON.parse(ending.cause);
  throw new Error(ending.cause);
}

/**
 * Runs a state machine on this machine, with the real Lambda handlers and job scripts.
 * It resolves for a run that fails, too. It rejects only if the run cannot start, or is interrupted.
 */
export async function runLocally(run: LocalRun): Promise<RunSummary & { readonly config: string }> {
  const { machine, input, glueArguments, signal } = run;
  const { name = randomBytes(3).toString("hex"), onProgress = () => undefined } = run;
  const parsedInput = parseInput(machine, input, checksOf(run.config.config));
  const warehouse = folderOf("--warehouse", run.warehouse);
  const landing = run.landing === undefined ? undefined : folderOf("--landing", run.landing);
  const login = run.pg === undefined ? undefined : parsePgLogin(run.pg);
  const configFile = resolve(run.config.file);
  const usesTables = !ALL_JOBS.some((job) => job.name === parsedInput.job && job.writes.length === 0);
  if (usesTables) await requireOwnProject(warehouse, run.config);
  // The databases are named after the environment, so the Glue argument --env has to change the config.
  const config = { ...run.config.config, deployEnv: glueArguments?.["--env"] ?? run.config.config.deployEnv };
  const projectFiles = readProjectFiles(projectFolderOf(configFile));
  requireDeclaredFiles(config, projectFiles, projectFolderOf(configFile));
  const unused = machine === "Main" ? unusedFileNotes(config, projectFiles, "models") : [];
  for (const text of unused) onProgress({ event: "note", text });
  const tools = await ensureSpark();
  signal?.throwIfAborted();

  // The run's time includes its wait for the warehouse's lock, as on AWS it includes the wait for the lease.
  const startedAt = new Date().toISOString();
  const runId = runIdOf({ name, startedAt });
  const logFile = logFileOf(warehouse, runId);
  const driverJar = glueArguments?.["--driver-jar"];
  const worker = new Worker({
    tools: driverJar ? { ...tools, jars: [...tools.jars, resolve(driverJar)] } : tools,
    warehouse,
    landing,
    engine: parsedInput.engine ?? config.engine,
    needsSpark: needsSpark(parsedInput),
    isFullLoad: parsedInput.full_load || !existsSync(join(warehouse, STATE_FOLDER, "checkpoints")),
    logFile,
    environment: login && { ATHENAFARM_PG_SECRET: JSON.stringify(login.secret) },
    onWaiting: () => onProgress({ event: "note", text: `Another run is using ${warehouse}. Waiting for it to end.` }),
  });
  // Extract-Tables looks for its files of predicates beside the config.
  const overrides = { ...(run.config.isNamed && { "--config_folder": dirname(configFile) }), ...glueArguments };
  // The jobs read a copy of the project's SQL, so that an edit during the run cannot reach only some of them.
  const projectCopy = join(warehouse, STATE_FOLDER, "scratch", "project.json");
  const storeProject = (json: Buffer): string => {
    mkdirSync(dirname(projectCopy), { recursive: true });
    writeFileSync(projectCopy, json);
    return projectCopy;
  };
  let steps: readonly Step[] = [];
  const onStep = (progress: Progress): void => {
    onProgress(progress);
    const before = steps;
    steps = stepsAfter(steps, progress, Date.now());
    if (steps !== before) void record();
  };
  const glue = new LocalGlue(worker, { config, edges: { warehouse, landing }, overrides, onProgress: onStep });
  const ports: NotifyPorts = {
    channels: [],
    readReports: async () => glue.reports,
    readTimeline: async () => glue.timeline,
    logsUrl: () => logFile,
    rerun: (input) => rerunCommand(run, input),
  };
  const perform = (task: Task): Promise<unknown> =>
    task.action === "lambda:invoke" ? invokeLambda(task, ports) : glue.perform(task);
  // Jobs run side by side, and their records must be written one after the other.
  let recorded = Promise.resolve();
  const record = async (hasEnded = false, summary?: RunSummary): Promise<void> => {
    const past = { runId, machine, input, startedAt, config: configFile, steps, summary };
    if (!run.isQuery) await (recorded = recorded.then(() => keepRun(warehouse, past, hasEnded)));
  };

  const stop = (): Promise<void> => worker.stop();
  signal?.addEventListener("abort", stop);
  try {
    await worker.locked.finally(() => signal?.throwIfAborted());
    Object.assign(overrides, projectArguments(projectFiles, storeProject));
    if (usesTables && !run.isQuery) await rememberProject(warehouse, configFile);
    await record();
    let summary: (RunSummary & { readonly config: string }) | undefined;
    try {
      const ending = await interpret(localDefinition(machine, config), { name, input, startedAt, perform, signal });
      rmSync(projectCopy, { force: true });
      summary = { ...summaryOf(ending), config: configFile };
      return run.isDetailed ? withDetail(machine, summary, glue.reports) : summary;
    } finally {
      await record(true, summary);
    }
  } finally {
    signal?.removeEventListener("abort", stop);
    await stop();
  }
}
