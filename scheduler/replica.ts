import { formatDuration, HOUR } from "../common/durations";
import { findAlerts } from "./alerts";
import { Dispatcher } from "./dispatcher";
import { LedgerCache } from "./ledger/cache";
import { Outbox } from "./outbox";
import type { Ports } from "./ports";
import { Schedule } from "./schedule";
import { dueSlots, lastSlotRun, retryAt } from "./slots";
import { ALERT_AFTER, TASKS, TaskFailures } from "./task-failures";
import { formatInstant, toIso } from "./time";
import { Watcher } from "./watcher";

/** One copy of the scheduler. The daemon calls its methods on each tick, and tests call them on a simulated clock. */
export class Replica {
  readonly cache = new LedgerCache();
  readonly failures: TaskFailures;
  readonly outbox: Outbox;
  readonly schedule: Schedule;
  readonly watcher: Watcher;
  readonly dispatcher: Dispatcher;
  /** For each failing task that people were told of, the id of that alert. */
  private readonly alertedFailures = new Map<string, string>();

  constructor(readonly ports: Ports) {
    this.failures = new TaskFailures(ports);
    this.outbox = new Outbox(ports, this.cache, this.failures);
    this.schedule = new Schedule(ports, this.cache, this.outbox);
    this.watcher = new Watcher(ports, this.cache, this.schedule);
    this.dispatcher = new Dispatcher(ports, this.cache, this.schedule, this.watcher, this.failures);
  }

  /** Throws when there is no good schedule. */
  async open(): Promise<void> {
    const startedAt = this.ports.now();
    await this.failures.attempt(TASKS.ledger, async () => this.cache.load(await this.ports.ledger.read()));
    await this.schedule.open(startedAt);
  }

  async readCrontab(): Promise<void> {
    await this.failures.attempt(TASKS.crontab, () => this.schedule.poll());
  }

  /** Reads the ledger's changes and writes this replica's. Returns whether that worked. */
  async sync(): Promise<boolean> {
    const { cache, ports } = this;
    return this.failures.attempt(TASKS.ledger, async () => {
      cache.load(await ports.ledger.read());
      this.schedule.store();
      for (let changes; (changes = cache.nextWrite()); cache.markSaved(changes)) await ports.ledger.write(changes);
    });
  }

  async dispatch(signal?: AbortSignal): Promise<void> {
    await this.dispatcher.dispatch(signal);
    const { cache, schedule } = this;
    const now = this.ports.now();
    const entryOf = new Map(schedule.entries.map((entry) => [TASKS.start(entry.name), entry]));
    for (const { task } of this.failures.all().filter(({ task }) => task.startsWith(TASKS.start("")))) {
      // A failed start no longer matters once another replica has started the slot, or the slot was given up.
      const entry = entryOf.get(task);
      const last = entry && lastSlotRun(cache, entry);
      const isWanted =
        entry && (dueSlots(cache, entry, now).open.length > 0 || (last && retryAt(cache, entry, last, now)));
      if (!isWanted) this.failures.clear(task);
    }
  }

  async listExecutions(): Promise<void> {
    await this.failures.attempt(TASKS.list, () => this.watcher.listRecent());
  }

  /** Raises alerts. It refreshes unfinished runs first, so that no deadline is reported as missed from stale data. */
  async review(): Promise<void> {
    await this.failures.attempt(TASKS.describe, () => this.watcher.follow(this.cache.all("runs")));
    const now = this.ports.now();
    for (const alert of findAlerts(this.schedule.entries, this.cache, now)) this.outbox.raise(alert);
    this.alertOnFailures(now);
    this.cache.trim(this.schedule.entries, now);
  }

  private alertOnFailures(now: number): void {
    for (const { task, error, since } of this.failures.all()) {
      if (now - since < ALERT_AFTER || this.alertedFailures.has(task)) continue;
      const id = `${task} ${toIso(Math.floor(since / HOUR) * HOUR)}`;
      const body = `Failing since ${formatInstant(since, "UTC")}, for ${formatDuration(now - since)}: ${error}`;
      this.outbox.raise({ id: `cannot ${id}`, subject: `the scheduler cannot ${task}`, body });
      this.alertedFailures.set(task, id);
    }
    for (const [task, id] of this.alertedFailures) {
      if (this.failures.get(task)) continue;
      this.outbox.raise({
        id: `can ${id}`,
        subject: "the scheduler has recovered",
        body: `It no longer fails to ${task}.`,
      });
      this.alertedFailures.delete(task);
    }
  }
}
