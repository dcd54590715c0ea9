import { MINUTE } from "../common/durations";
import type { MachineName } from "../common/pipeline/input";
import type { LedgerCache } from "./ledger/cache";
import { RECENT_RUNS, type Run, RUN_RANK } from "./ledger/rows";
import type { DescribedExecution, Execution, Ports } from "./ports";
import { recognize, type RunIdentity } from "./runs";
import type { Schedule } from "./schedule";
import { settledThrough } from "./slots";
import { startOf, workFor } from "./work";

/** Reads of Step Functions are eventually consistent: for this long a new execution may be absent from them. */
const CONSISTENCY_LAG = MINUTE;
const DESCRIBES_AT_ONCE = 20;

/** Unlike `Promise.all`, this waits for every call before it throws. */
async function awaitAll(calls: readonly Promise<unknown>[]): Promise<void> {
  for (const result of await Promise.allSettled(calls)) if (result.status === "rejected") throw result.reason;
}

/** Keeps the cached runs in step with the executions that exist, whoever started them. */
export class Watcher {
  private listedAt = Infinity;

  constructor(
    private readonly ports: Ports,
    private readonly cache: LedgerCache,
    private readonly schedule: Schedule,
  ) {}

  /** Records the executions that started since the last call. */
  async listRecent(since = Infinity): Promise<void> {
    const now = this.ports.now();
    await this.list({ since: Math.min(since, this.listedAt, now) - CONSISTENCY_LAG });
    this.listedAt = now;
  }

  /** Finds out, before a decision, what is running now and what became of the slots from `since` on. */
  async refresh(since: number): Promise<void> {
    await awaitAll([this.listRecent(since), this.list("running")]);
    await this.follow(this.cache.running());
  }

  /** Describes the runs that have not ended, or whose outcome has not been read yet. */
  async follow(runs: readonly Run[]): Promise<void> {
    const open = runs.filter(({ rank }) => rank === RUN_RANK.running || rank === RUN_RANK.ended);
    for (let index = 0; index < open.length; index += DESCRIBES_AT_ONCE) {
      await awaitAll(open.slice(index, index + DESCRIBES_AT_ONCE).map((run) => this.describe(run)));
    }
  }

  private async list(which: "running" | { since: number }): Promise<void> {
    const { executor } = this.ports;
    const take = async (machine: MachineName): Promise<void> => {
      for (const execution of await executor.list(machine, which)) this.record(machine, execution);
    };
    await awaitAll(executor.machines.map(take));
  }

  private record(machine: MachineName, { name, arn, state, startedAt, endedAt }: Execution): void {
    const identity = recognize(machine, name, startedAt);
    const isRunning = state === "running";
    if (!isRunning && this.isForgotten(identity)) return;
    const rank = isRunning ? RUN_RANK.running : RUN_RANK.ended;
    this.cache.put("runs", { ...identity, arn, state, startedAt, endedAt, rank });
  }

  /** A listing reaches further back than the cache. A run that the cache has dropped must not return as a new one. */
  private isForgotten(run: RunIdentity): boolean {
    const oldestKept = this.cache.history(run.series)[RECENT_RUNS - 1];
    if (!oldestKept || run.dueAt > oldestKept.dueAt || this.cache.get("runs", run.id)) return false;
    const entry = this.schedule.entries.find(({ name }) => name === run.series);
    return !entry || run.dueAt <= settledThrough(this.cache, entry);
  }

  private async describe(run: Run): Promise<void> {
    const { executor, log } = this.ports;
    const execution = await executor.describe(run);
    const now = this.ports.now();
    if (execution ? execution.state === "running" : now - (run.startedAt ?? 0) < CONSISTENCY_LAG) return;
    const outcome = { message: "The execution no longer exists." };
    const vanished = run.state === "running" ? ({ state: "aborted", endedAt: now, outcome } as const) : {};
    const { input, ...described }: Partial<DescribedExecution> = execution ?? vanished;
    const known: Run = { ...run, ...described };
    const entry = this.schedule.entries.find(({ name, machine }) => name === run.series && machine === run.machine);
    const work = workFor(run.machine, input ?? JSON.parse(entry?.input ?? "{}"), startOf(known), known.outcome);
    const ended = { ...known, outcome: { ...known.outcome, work }, rank: RUN_RANK.outcomeRead };
    if (this.cache.put("runs", ended)) log.info({ run: run.name, state: ended.state }, "run ended");
  }
}
