import { setTimeout as sleep } from "node:timers/promises";
import { SECOND } from "../../common/durations";
import { messageOf } from "../../common/errors";
import type { Run } from "../ledger/rows";

export type Reading<T> =
  { readonly value: T; readonly problem?: never } | { readonly value?: T; readonly problem: string };

interface Kept<T> {
  reading: Reading<T>;
  loading?: Promise<void>;
  freshUntil: number;
}

/** A page waits this long for AWS. Then it goes out with what is known, and a later request gets the answer. */
const PATIENCE = 1.5 * SECOND;
const RUNS_KEPT = 50;

/** Asks one question about a run, at a pace that does not depend on how many people are looking. */
export class Readings<T> {
  private readonly kept = new Map<string, Kept<T>>();

  /** `lastsFor` is how long an answer about a run that has ended is used. */
  constructor(
    private readonly load: (run: Run) => Promise<T>,
    private readonly lastsFor = 10 * SECOND,
  ) {}

  async of(run: Run): Promise<Reading<T>> {
    const key = `${run.id} ${run.state}`;
    const kept = this.kept.get(key) ?? { reading: { problem: "There is no answer yet." }, freshUntil: 0 };
    this.kept.delete(key);
    this.kept.set(key, kept);
    for (const old of [...this.kept.keys()].slice(0, -RUNS_KEPT)) this.kept.delete(old);
    if (performance.now() >= kept.freshUntil) kept.loading ??= this.refresh(run, kept);
    if (kept.loading) await Promise.race([kept.loading, sleep(PATIENCE, undefined, { ref: false })]);
    return kept.reading;
  }

  private async refresh(run: Run, kept: Kept<T>): Promise<void> {
    const startedAt = performance.now();
    kept.reading = await this.load(run).then(
      (value) => ({ value }),
      (error: unknown) => ({ value: kept.reading.value, problem: messageOf(error) }),
    );
    // A long history takes long to read, so it is read less often.
    const now = performance.now();
    const ended = kept.reading.problem ? 10 * SECOND : this.lastsFor;
    kept.freshUntil = now + Math.max(run.state === "running" ? SECOND : ended, 3 * (now - startedAt));
    kept.loading = undefined;
  }
}
