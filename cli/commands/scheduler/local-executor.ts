import { messageOf } from "../../../common/errors";
import type { MachineName } from "../../../common/pipeline/input";
import { MACHINES } from "../../../common/pipeline/input";
import type { RunSummary } from "../../../common/pipeline/report";
import type { LocalRun } from "../../../local/runner";
import { keptReports, keptRuns, logFileOf, type PastRun, readLog } from "../../../local/runner/runs";
import { RECENT_RUNS } from "../../../scheduler/ledger/rows";
import { type Outcome, readOutcome } from "../../../scheduler/outcome";
import type { DescribedExecution, Execution, Executor, Inspector } from "../../../scheduler/ports";
import { recognize } from "../../../scheduler/runs";

type Runner = (run: Pick<LocalRun, "machine" | "name" | "input" | "signal">) => Promise<RunSummary>;
type Ending = Pick<Execution, "state"> & { readonly outcome?: Outcome };
type LocalExecution = DescribedExecution & { readonly machine: MachineName };

/** How many executions are remembered. The scheduler has read an outcome long before this many more have started. */
const MAX_REMEMBERED = 1000;

/** A run's id is its time and then its name. */
const nameOf = ({ runId }: PastRun): string => runId.replace(/^\w+-/, "");

function endingOf(summary: RunSummary): Ending {
  // A local run has no notifier, so it has told nobody.
  const outcome = { ...readOutcome({ output: JSON.stringify(summary) }), isNotified: false };
  return { state: summary.status === "SUCCEEDED" ? "succeeded" : "failed", outcome };
}

/** A run that this process did not start, from the warehouse's history. */
function executionOf(run: PastRun): LocalExecution {
  const { machine, input, summary, steps } = run;
  const known = { machine, input, name: nameOf(run), startedAt: Date.parse(run.startedAt) };
  if (summary) return { ...known, ...endingOf(summary), endedAt: known.startedAt + summary.seconds * 1000 };
  // A run of an earlier scheduler ended with it, even if another process now has its id, as in a container.
  const isByHand = recognize(machine, known.name, known.startedAt).trigger === "other";
  if (run.status === "RUNNING" && isByHand) return { ...known, state: "running" };
  const endedAt = Date.parse(steps?.at(-1)?.endedAt ?? steps?.at(-1)?.startedAt ?? run.startedAt);
  return { ...known, state: "aborted", endedAt, outcome: { message: "Its process ended before the run did." } };
}

/**
 * Runs the pipeline in this process, and finds the runs that people started in the warehouse's history.
 * Two of them could start the same name, so it suits a single scheduler only.
 */
export class LocalExecutor implements Executor {
  readonly machines = MACHINES;
  readonly listEverySeconds = 2;
  readonly inspector: Inspector = {
    read: async ({ name }) => {
      const run = await this.find(name);
      return run && { input: run.input, summary: run.summary };
    },
    reports: ({ runId }) => keptReports(this.warehouse, runId),
    steps: async ({ name }) => (await this.find(name))?.steps ?? [],
    logs: async ({ name }, job, count) => {
      const run = await this.find(name);
      const source = run && logFileOf(this.warehouse, run.runId);
      return source ? [{ source, lines: (await readLog(source, job)).slice(-count) }] : [];
    },
  };
  private readonly executions = new Map<string, LocalExecution>();
  private readonly stopping = new AbortController();
  private readonly endings = new Set<Promise<unknown>>();

  constructor(
    private readonly warehouse: string,
    private readonly runner: Runner,
  ) {}

  async start(machine: MachineName, name: string, input: string): Promise<Pick<Execution, "startedAt">> {
    const startedAt = this.executions.get(name)?.startedAt;
    if (startedAt !== undefined) return { startedAt };
    const execution: LocalExecution = {
      machine,
      name,
      input: JSON.parse(input),
      state: "running",
      startedAt: Date.now(),
    };
    this.executions.set(name, execution);
    for (const old of [...this.executions.keys()].slice(0, -MAX_REMEMBERED)) this.executions.delete(old);
    const ending = this.run(execution).then((end) => {
      this.executions.set(name, { ...execution, ...end, endedAt: Date.now() });
      this.endings.delete(ending);
    });
    this.endings.add(ending);
    return { startedAt: execution.startedAt };
  }

  async list(machine: MachineName, which: "running" | { since: number }): Promise<Execution[]> {
    const since = which === "running" ? Infinity : which.since;
    const kept: LocalExecution[] = [];
    // Like a page of Step Functions' list, this reaches back to runs that were started while no scheduler ran.
    for await (const run of keptRuns(this.warehouse)) {
      if (kept.length >= RECENT_RUNS && Date.parse(run.startedAt) < since) break;
      kept.push(executionOf(run));
    }
    const own = [...this.executions.values()].filter(
      ({ state, startedAt }) => state === "running" || startedAt >= since,
    );
    return [...own, ...kept.filter(({ name }) => !this.executions.has(name))]
      .filter((execution) => execution.machine === machine && (which !== "running" || execution.state === which))
      .sort((a, b) => b.startedAt - a.startedAt);
  }

  async describe({ name }: { name: string }): Promise<LocalExecution | undefined> {
    const kept = this.executions.has(name) ? undefined : await this.find(name);
    return kept ? executionOf(kept) : this.executions.get(name);
  }

  async close(): Promise<void> {
    this.stopping.abort();
    await Promise.all(this.endings);
  }

  private async find(name: string): Promise<PastRun | undefined> {
    for await (const run of keptRuns(this.warehouse)) if (nameOf(run) === name) return run;
    return undefined;
  }

  private async run({ machine, name, input }: LocalExecution): Promise<Ending> {
    const { signal } = this.stopping;
    try {
      return endingOf(await this.runner({ machine, name, input, signal }));
    } catch (error) {
      if (signal.aborted)
        return { state: "aborted", outcome: { message: "The scheduler was stopped during the run." } };
      return { state: "failed", outcome: { message: messageOf(error) } };
    }
  }
}
