/** The history of a local warehouse: what Step Functions and CloudWatch would keep of each execution. */
import { existsSync } from "node:fs";
import { mkdir, readdir, readFile, rename, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { MachineName } from "../../common/pipeline/input";
import { linesOf } from "../../common/pipeline/log";
import type { Step } from "../../common/pipeline/progress";
import { type JobReport, reportsFolder, type RunSummary, STATE_FOLDER } from "../../common/pipeline/report";

export interface PastRun {
  readonly runId: string;
  readonly machine: MachineName;
  readonly input: unknown;
  readonly startedAt: string;
  readonly status: "RUNNING" | "SUCCEEDED" | "FAILED" | "ABORTED" | "TIMED_OUT";
  /** The config file of a local run. */
  readonly config?: string;
  /** The jobs of a local run, so far. Absent in a record that an older release wrote. */
  readonly steps?: readonly Step[];
  /** Absent for a run that has not reached its notifier. */
  readonly summary?: RunSummary;
}

/** A summary has at most 30,000 bytes. */
const RESERVED_BYTES = 2 ** 17;

const runsFolder = (warehouse: string): string => join(warehouse, STATE_FOLDER, "runs");

export function logFileOf(warehouse: string, runId: string): string {
  return join(warehouse, STATE_FOLDER, "logs", `${runId}.log`);
}

export async function keptReports(warehouse: string, runId: string): Promise<JobReport[]> {
  const folder = join(warehouse, reportsFolder(runId));
  const names = existsSync(folder) ? await readdir(folder, { recursive: true }) : [];
  const files = names.filter((name) => name.endsWith(".json")).sort();
  return Promise.all(files.map((name) => readFile(join(folder, name), "utf8").then(JSON.parse)));
}

/** The jobs of a local run share one log. This leaves out the other jobs' lines. */
export async function readLog(file: string, job?: string): Promise<string[]> {
  const text = existsSync(file) ? (await readFile(file, "utf8")).trimEnd() : "";
  return text ? linesOf(job, text.split("\n")) : [];
}

/**
 * Saves a run in the history. The caller must hold the warehouse's lock.
 * It never throws: on a full disk, the run's own error is the one to show.
 */
export async function keepRun(warehouse: string, run: Omit<PastRun, "status">, hasEnded = false): Promise<void> {
  const file = join(runsFolder(warehouse), `${run.runId}.json`);
  const reserve = join(warehouse, STATE_FOLDER, "reserve");
  // Room for the last record is set aside while the run lasts, so that a full disk cannot hide how it ended.
  const makeRoom = hasEnded ? rm(reserve) : writeFile(reserve, Buffer.alloc(RESERVED_BYTES), { flag: "wx" });
  await makeRoom.catch(() => undefined);
  await mkdir(runsFolder(warehouse), { recursive: true })
    .then(() =>
      writeFile(`${file}.draft`, JSON.stringify({ version: 1, pid: hasEnded ? undefined : process.pid, ...run })),
    )
    .then(() => rename(`${file}.draft`, file))
    .catch(() => undefined);
}

function isAlive(pid?: number): boolean {
  try {
    return pid !== undefined && process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === "EPERM";
  }
}

/** Newest first. */
export async function* keptRuns(warehouse: string): AsyncGenerator<PastRun> {
  const names = await readdir(runsFolder(warehouse)).catch(() => []);
  const newestFirst = names
    .filter((name) => name.endsWith(".json"))
    .sort()
    .reverse();
  for (const [index, name] of newestFirst.entries()) {
    const file = join(runsFolder(warehouse), name);
    const { version, pid, ...run } = await readFile(file, "utf8")
      .then(JSON.parse)
      .catch(() => ({}));
    if (version !== 1) throw new Error(`${file} is damaged or from a newer athenafarm. Upgrade, or delete that file.`);
    // Runs never overlap, so only the newest can be running. The scheduler's process stays alive after a run stops.
    yield { ...run, status: run.summary?.status ?? (index === 0 && isAlive(pid) ? "RUNNING" : "ABORTED") };
  }
}
