import { MINUTE } from "../common/durations";
import { messageOf, UsageError } from "../common/errors";
import type { Ports } from "./ports";

/** A task that fails for this long raises an alert. */
export const ALERT_AFTER = 5 * MINUTE;

/** The scheduler's own tasks, worded to complete "The scheduler cannot …". */
export const TASKS = {
  ledger: "reach the ledger",
  crontab: "read the crontab",
  list: "list executions",
  describe: "read executions",
  heartbeat: "publish the heartbeat",
  deadMan: "ping the dead-man URL",
  start: (entry: string): string => `start ${entry}`,
  send: (channel: string): string => `send to the ${channel}`,
} as const;

export interface TaskFailure {
  readonly task: string;
  readonly error: string;
  /** The cause is in what the user set up, such as a file that is gone, and waiting will not help. */
  readonly isUsers: boolean;
  readonly since: number;
  readonly triedAt: number;
}

/** The tasks that are failing now. A failure is logged only when it begins, changes and ends, to keep the log short. */
export class TaskFailures {
  private readonly current = new Map<string, TaskFailure>();

  constructor(private readonly ports: Pick<Ports, "log" | "now">) {}

  get(task: string): TaskFailure | undefined {
    return this.current.get(task);
  }

  all(): TaskFailure[] {
    return [...this.current.values()];
  }

  clear(task: string): void {
    if (this.current.delete(task)) this.ports.log.info({ task }, "task recovered");
  }

  /** Runs the work and records its failure instead of throwing. Returns whether it succeeded. */
  async attempt(task: string, work: () => Promise<unknown>): Promise<boolean> {
    try {
      await work();
      this.clear(task);
      return true;
    } catch (cause) {
      const [error, known, now] = [messageOf(cause), this.get(task), this.ports.now()];
      if (known?.error !== error) this.ports.log.warn({ task, error }, `cannot ${task}`);
      // A clock that was set back must not stretch the wait before the alert.
      const since = Math.min(known?.since ?? now, now);
      this.current.set(task, { task, error, isUsers: cause instanceof UsageError, since, triedAt: now });
      return false;
    }
  }
}
