import type { Entry } from "../../common/cron/crontab";
import { hasChangedGold, startOf } from "../work";
import {
  type RowBatch,
  OUTBOX_WINDOW,
  RECENT_RUNS,
  type Row,
  type Rows,
  type Run,
  RUN_RANK,
  type Table,
  TABLES,
} from "./rows";

type RowMaps = { readonly [T in Table]: Map<string, Rows[T]> };

/** Keeps one write well inside the ledger's time limit, also after a long outage. */
const WRITE_BATCH = 2000;

const emptyMaps = (): RowMaps => ({
  runs: new Map(),
  cursors: new Map(),
  schedule: new Map(),
  controls: new Map(),
  outbox: new Map(),
});

/** Every review compares the same rows again. */
const kinds = new WeakMap<Run, string>();

/** A later run of the same kind tells all that an earlier one does. `latestOfEachKind` in sql.ts must agree. */
function kindOf(run: Run): string {
  const known = kinds.get(run);
  if (known) return known;
  const { work, failedJob, isSynced, isUnpublished } = run.outcome ?? {};
  const what = [work?.tasks, work?.year, work?.isOtherYear, work?.otherDay, work?.hasOwnPeriods, work?.isFullLoad];
  const kind = JSON.stringify([
    run.machine,
    run.state,
    ...what,
    failedJob,
    isSynced,
    isUnpublished,
    hasChangedGold(run),
  ]);
  kinds.set(run, kind);
  return kind;
}

export type CacheView = Pick<
  LedgerCache,
  "get" | "all" | "history" | "successes" | "seriesNames" | "running" | "isLoaded"
>;

/** A replica's copy of the ledger. Decisions and the status read only this, so neither waits for PostgreSQL. */
export class LedgerCache {
  private readonly rows = emptyMaps();
  private readonly unsaved = emptyMaps();
  private readonly series = new Map<string, { runs: Map<string, Run>; sorted?: Run[] }>();
  private readonly latestSuccesses = new Map<string, Run>();
  /** Whether the ledger was ever read. */
  isLoaded = false;

  get<T extends Table>(table: T, id: string): Rows[T] | undefined {
    return this.rows[table].get(id);
  }

  all<T extends Table>(table: T): Rows[T][] {
    return [...this.rows[table].values()];
  }

  /** The runs of one series, the latest slot first. They may have started in another order. */
  history(name: string): readonly Run[] {
    const series = this.series.get(name);
    if (!series) return [];
    return (series.sorted ??= [...series.runs.values()].sort((a, b) => b.dueAt - a.dueAt || b.attempt - a.attempt));
  }

  /** The latest success at each kind of work, whoever started it. */
  successes(): readonly Run[] {
    return [...this.latestSuccesses.values()];
  }

  seriesNames(): string[] {
    return [...this.series.keys()];
  }

  running(): Run[] {
    return this.all("runs").filter((run) => run.state === "running");
  }

  /** Stores a row and queues it for writing, unless one of equal or higher rank is known. Returns whether it did. */
  put<T extends Table>(table: T, row: Rows[T]): boolean {
    const isNewer = this.merge(table, row);
    if (isNewer) this.unsaved[table].set(row.id, row);
    return isNewer;
  }

  /** Merges rows that were read from the ledger. */
  load(changes: RowBatch): void {
    for (const table of TABLES) for (const row of changes[table] ?? []) this.merge(table, row);
    this.isLoaded = true;
  }

  /** The next write, if any. Runs go first: a cursor must never be stored ahead of them. */
  nextWrite(): RowBatch | undefined {
    const runs = [...this.unsaved.runs.values()];
    if (runs.length > WRITE_BATCH) return { runs: runs.slice(0, WRITE_BATCH) };
    if (TABLES.every((table) => this.unsaved[table].size === 0)) return undefined;
    return Object.fromEntries(TABLES.map((table) => [table, [...this.unsaved[table].values()]]));
  }

  markSaved(changes: RowBatch): void {
    for (const table of TABLES) {
      // A row that changed again during the write stays unsaved.
      for (const row of changes[table] ?? [])
        if (this.unsaved[table].get(row.id) === row) this.unsaved[table].delete(row.id);
    }
  }

  isSaved(table: Table, row: Row): boolean {
    return !this.unsaved[table].has(row.id);
  }

  /** Drops the rows that are saved in the ledger, and that no decision or page needs. */
  trim(entries: readonly Pick<Entry, "name" | "key">[], now: number): void {
    for (const [name, series] of this.series) {
      const history = this.history(name);
      const entry = entries.find((candidate) => candidate.name === name);
      // A slot past the cursor would look open again without its run.
      const settled = entry ? (this.get("cursors", entry.key)?.rank ?? -Infinity) : Infinity;
      for (const run of history.slice(RECENT_RUNS)) {
        const isOpen = run.rank === RUN_RANK.running || run.rank === RUN_RANK.ended || run.dueAt > settled;
        // The verdict rests on the latest run of each kind, however many others have come since.
        const isSuperseded = (later: Run): boolean =>
          later.state === run.state && startOf(later) > startOf(run) && kindOf(later) === kindOf(run);
        if (isOpen || !history.some(isSuperseded) || !this.isSaved("runs", run)) continue;
        this.rows.runs.delete(run.id);
        series.runs.delete(run.id);
        series.sorted = undefined;
      }
    }
    for (const { id, raisedAt } of this.all("outbox")) if (raisedAt < now - OUTBOX_WINDOW) this.rows.outbox.delete(id);
  }

  private merge<T extends Table>(table: T, row: Rows[T]): boolean {
    if (row.rank <= (this.get(table, row.id)?.rank ?? -Infinity)) return false;
    this.rows[table].set(row.id, row);
    if (table === "runs") {
      const run = row as Run;
      const runs = this.series.get(run.series)?.runs ?? new Map<string, Run>();
      this.series.set(run.series, { runs: runs.set(run.id, run) });
      if (run.state === "succeeded" && run.rank === RUN_RANK.outcomeRead) this.noteSuccess(run);
    }
    return true;
  }

  private noteSuccess(run: Run): void {
    const known = this.latestSuccesses.get(kindOf(run));
    if (!known || startOf(known) < startOf(run)) this.latestSuccesses.set(kindOf(run), run);
  }
}
