import { digest, type Entry, formatProblems, parseCrontab, type Problem } from "../common/cron/crontab";
import { UsageError } from "../common/errors";
import { editAlerts } from "./edit-alerts";
import type { LedgerCache } from "./ledger/cache";
import type { StoredSchedule } from "./ledger/rows";
import type { Outbox } from "./outbox";
import type { Ports } from "./ports";
import { dueSlots, notStarted, pauseAt, type ScheduledEntry } from "./slots";

const ROW_ID = "crontab";
/** This row's text is the name of the last entry that ran Main, and its rank is when that entry was lost. */
const LOST_MAIN_ID = "lost Main";

const mainOf = (entries: readonly Entry[] = []): Entry | undefined => entries.find(({ machine }) => machine === "Main");

/** The schedule in force on this replica: the last valid text of the crontab. */
export class Schedule {
  entries: readonly ScheduledEntry[] = [];
  /** The mistakes in the crontab as it is now. While there are any, the last good text stays in force. */
  problems: readonly Problem[] = [];
  private goodText = "";
  /** The latest text that was parsed, good or bad. */
  private current = { text: "", seenAt: 0 };
  /** The latest text that was read. It is parsed when the next read gives the same. */
  private lastRead = this.current;
  private isStored = false;

  constructor(
    private readonly ports: Ports,
    private readonly cache: LedgerCache,
    private readonly outbox: Outbox,
  ) {}

  /** The first read. Falls back on the ledger's copy, and throws when there is no good schedule at all. */
  async open(startedAt: number): Promise<void> {
    const { source, executor } = this.ports;
    const stored = this.cache.get("schedule", ROW_ID);
    const lastGood = stored?.source === source.name ? parseCrontab(stored.text, executor.machines) : undefined;
    const hasFallback = stored && lastGood?.problems.length === 0;
    if (hasFallback) {
      this.adopt(stored.text, lastGood.entries, stored.since, startedAt);
      this.current = { text: stored.text, seenAt: startedAt };
    }
    const text = await source.read().catch((error: unknown) => (hasFallback ? undefined : Promise.reject(error)));
    if (text !== undefined) this.applyEdit({ text, seenAt: startedAt });
    if (!hasFallback && this.problems.length > 0) throw new UsageError(formatProblems(source.name, this.problems));
    this.isStored = text === undefined;
    this.store();
  }

  /** An edit of a file counts once it has been read twice, since an editor may be caught halfway through saving. */
  async poll(): Promise<void> {
    const text = await this.ports.source.read();
    const isNew = text !== this.lastRead.text;
    if (isNew) this.lastRead = { text, seenAt: this.ports.now() };
    if (text !== this.current.text && (!isNew || this.ports.source.isInS3)) this.applyEdit(this.lastRead);
    this.store();
  }

  /** Reconciles the schedule with the ledger's, once that has been read. */
  store(): void {
    if (this.isStored || !this.cache.isLoaded) return;
    this.isStored = true;
    const stored = this.cache.get("schedule", ROW_ID);
    this.entries = this.entries.map((entry) => ({
      ...entry,
      since: Math.min(entry.since, stored?.since[entry.key] ?? Infinity),
    }));
    const rejected = this.problems.length > 0 ? digest(this.current.text) : undefined;
    const before = stored && parseCrontab(stored.text).entries;
    if (stored && before) this.closeDroppedEntries(stored, before);
    const lost = !mainOf(this.entries) && mainOf(before);
    if (lost) {
      const rank = Math.max(this.current.seenAt, (this.cache.get("schedule", LOST_MAIN_ID)?.rank ?? 0) + 1);
      this.cache.put("schedule", {
        id: LOST_MAIN_ID,
        rank,
        source: this.ports.source.name,
        text: lost.name,
        since: {},
      });
    }
    const edit = {
      source: this.ports.source.name,
      revision: stored?.rank ?? 0,
      before: before && { entries: before, rejected: stored.rejected },
      after: { entries: this.entries, rejected, problems: this.problems },
    };
    for (const alert of editAlerts(edit, this.cache)) this.outbox.raise(alert);
    this.cache.put("schedule", {
      id: ROW_ID,
      rank: Math.max(this.current.seenAt, (stored?.rank ?? 0) + 1),
      source: this.ports.source.name,
      text: this.goodText,
      since: this.sinceByKey(),
      rejected,
    });
  }

  /** If no entry runs Main, although one did: its name, and when it was last known to. */
  lostMain(): { name: string; at: number } | undefined {
    if (mainOf(this.entries)) return undefined;
    const row = this.cache.get("schedule", LOST_MAIN_ID);
    // Only its slots tell of an entry that was lost before 0.2.0, or while the ledger was down.
    const slots = this.cache.all("runs").filter(({ machine, trigger }) => machine === "Main" && trigger === "slot");
    const traces = slots.map(({ series, dueAt }) => ({ name: series, at: dueAt }));
    if (row) traces.push({ name: row.text, at: row.rank });
    return traces.sort((a, b) => b.at - a.at)[0];
  }

  private sinceByKey(): StoredSchedule["since"] {
    return Object.fromEntries(this.entries.map(({ key, since }) => [key, since]));
  }

  private adopt(text: string, entries: readonly Entry[], since: StoredSchedule["since"], now: number): void {
    this.goodText = text;
    this.entries = entries.map((entry) => ({ ...entry, since: since[entry.key] ?? now }));
  }

  private applyEdit(edit: { text: string; seenAt: number }): void {
    const { entries, problems } = parseCrontab(edit.text, this.ports.executor.machines);
    this.current = this.lastRead = edit;
    this.problems = problems;
    this.isStored = false;
    if (problems.length > 0) return this.ports.log.error({ problems }, "crontab refused");
    this.adopt(edit.text, entries, this.sinceByKey(), edit.seenAt);
    this.ports.log.info({ entries: entries.map(({ name }) => name) }, "crontab loaded");
  }

  /** Records the slots that were still open when their entry was removed or got new times. */
  private closeDroppedEntries(stored: StoredSchedule, before: readonly Entry[]): void {
    const { seenAt } = this.current;
    const kept = this.sinceByKey();
    for (const entry of before.filter(({ key }) => !(key in kept))) {
      const since = stored.since[entry.key] ?? seenAt;
      for (const slot of dueSlots(this.cache, { ...entry, since }, seenAt).open) {
        const state = pauseAt(this.cache, entry, slot) ? "paused" : "skipped";
        const why = "The entry was removed or got new times before this slot could start.";
        this.cache.put("runs", notStarted(entry, slot, state, why, this.ports.now()));
      }
    }
  }
}
