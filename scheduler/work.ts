/** What a run sets out to do. Two runs are compared by this, whoever started them and on whichever machine. */
import { type Input, type MachineName, parseInput } from "../common/pipeline/input";
import { ALL_JOBS, MAIN_STAGES, MAIN_STEPS, TRANSFORMS } from "../common/pipeline/jobs";
import { fiscalYear } from "../common/pipeline/fiscal-year";
import type { Run } from "./ledger/rows";
import type { Outcome, Work } from "./outcome";
import { toIso } from "./time";

export const SYNC = MAIN_STAGES.sync;
/** The commands that only read, such as `doctor` and `sql`. */
export const QUESTION = "Operate";
const ROLLBACK = "rollback";
const GOLD_WRITERS: readonly string[] = [...TRANSFORMS, ROLLBACK];
/** These inputs say how a job works, and not on what. */
const MANNER: readonly string[] = ["full_load", "as_of", "force", "engine", "snapshot_retention_hours"];

/** A run whose input was refused is taken to have wanted the defaults. */
function readInput(machine: MachineName, input: unknown): Partial<Input> {
  try {
    return parseInput(machine, input, "any");
  } catch {
    return {};
  }
}

function tasksOf(machine: MachineName, input: Partial<Input>, isSynced: boolean): string[] {
  if (machine === "Maintenance") return ["Iceberg-Maintenance"];
  const syncs = isSynced || input.skip_rds_sync === false;
  // Publishing is no task of its own: whichever run builds the models also publishes them.
  if (machine === "Main") return MAIN_STEPS.filter((job) => job !== MAIN_STAGES.publish && (job !== SYNC || syncs));
  const job = ALL_JOBS.find(({ name }) => name === input.job);
  if (!job || job.name === QUESTION) return [input.action === ROLLBACK ? ROLLBACK : QUESTION];
  const choices = job.inputs.filter((key) => !MANNER.includes(key) && input[key] !== undefined);
  return [[job.name, ...choices.map((key) => `${key}=${input[key]}`)].join(" ")];
}

/** The work of a run that starts at that instant. `input` is unchecked. */
export function workFor(machine: MachineName, input: unknown, startedAt: number, outcome: Outcome = {}): Work {
  const given = readInput(machine, input);
  const today = toIso(startedAt).slice(0, 10);
  const day = (machine !== "Maintenance" && given.as_of) || today;
  const year = fiscalYear(day);
  return {
    tasks: tasksOf(machine, given, outcome.isSynced ?? false),
    year,
    ...(year !== fiscalYear(today) && { isOtherYear: true }),
    ...(day !== today && { otherDay: day }),
    ...(outcome.withoutShipped && { hasOwnPeriods: true }),
    ...(given.full_load && { isFullLoad: true }),
  };
}

/** For a slot that did not start, this is when it should have. */
export const startOf = (run: Run): number => run.startedAt ?? run.dueAt;

export const latestFirst = (runs: readonly Run[]): Run[] => runs.toSorted((a, b) => startOf(b) - startOf(a));

/** A row from before 0.2.0 does not name its work. Its machine and its summary tell it, except on the Job machine. */
export function workOf(run: Run): Work {
  const { work, isSynced, failedJob, rerun = "" } = run.outcome ?? {};
  if (work) return work;
  const syncs = isSynced || failedJob === SYNC || /"skip_rds_sync":"?false/.test(rerun);
  const guess = workFor(run.machine, {}, startOf(run), { isSynced: syncs });
  return run.machine === "Job" ? { ...guess, tasks: syncs ? [SYNC] : [] } : guess;
}

/** The tasks of `wanted` that `done` does too. */
export function sharedTasks(done: Work, wanted: Work): string[] {
  const isSameYear = done.year === wanted.year || !(done.isOtherYear || wanted.isOtherYear);
  const isSamePeriod = done.hasOwnPeriods || wanted.hasOwnPeriods ? done.otherDay === wanted.otherDay : isSameYear;
  const isAsThorough = done.isFullLoad || !wanted.isFullLoad;
  return isSamePeriod && isAsThorough ? wanted.tasks.filter((task) => done.tasks.includes(task)) : [];
}

/** A success that left no figures may have changed anything. */
export function hasChangedGold({ state, outcome }: Run): boolean {
  if (outcome?.changes) return Object.values(outcome.changes).some((rows) => rows > 0);
  return state === "succeeded" && (outcome?.work?.tasks.some((task) => GOLD_WRITERS.includes(task)) ?? false);
}
