/** What is usual for a run, judged by the successful runs of its entry. */
import { SECOND } from "../../common/durations";
import { changedRows } from "../../common/pipeline/wording";
import { sum } from "../../common/wording";
import type { Run } from "../ledger/rows";

export interface Range {
  readonly low: number;
  readonly high: number;
}

export type Measure = (run: Run) => number | undefined;

export const MEASURES = {
  seconds: ({ startedAt, endedAt }) => startedAt && endedAt && Math.max(endedAt - startedAt, 0) / SECOND,
  changed: ({ outcome }) => outcome?.changes && changedRows(outcome.changes),
  rejected: ({ outcome }) => outcome?.rejects && sum(Object.values(outcome.rejects)),
} as const satisfies Record<string, Measure>;

export const RUNS_NEEDED = 5;
/** About three standard deviations, if the figures were normally distributed. */
const DEVIATIONS = 4.5;
/** Without a least margin, any change would be unusual after runs that were all alike. */
const LEAST_MARGIN = { share: 0.2, absolute: 5 };

function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? 0) + (sorted[Math.ceil(middle)] ?? 0)) / 2;
}

export function usualRange(runs: readonly Run[], measure: Measure): Range | undefined {
  return rangeOf(runs.flatMap((run) => (run.state === "succeeded" ? (measure(run) ?? []) : [])));
}

/** It is built on medians, so that a first load or one odd night does not widen it. */
export function rangeOf(values: readonly number[]): Range | undefined {
  if (values.length < RUNS_NEEDED) return undefined;
  const centre = median(values);
  const deviation = median(values.map((value) => Math.abs(value - centre)));
  const margin = Math.max(DEVIATIONS * deviation, LEAST_MARGIN.share * centre, LEAST_MARGIN.absolute);
  return { low: Math.max(0, Math.floor(centre - margin)), high: Math.ceil(centre + margin) };
}

export const isOutside = (value: number, range?: Range): boolean =>
  range !== undefined && (value < range.low || value > range.high);

/** A failed run is marked as failed, whatever its figures. The pipeline's own warning about the rows counts too. */
export function isUnusual(run: Run, measure: Measure, range?: Range): boolean {
  const value = measure(run);
  if (run.state !== "succeeded" || value === undefined) return false;
  return isOutside(value, range) || (measure === MEASURES.changed && run.outcome?.isAnomaly === true);
}
