import type { JobReport } from "./report";

/** What a step tells of itself. A step is a job's name. */
export type StepProgress =
  | { readonly event: "started"; readonly step: string }
  /** How far a local job has come, in its own words. */
  | { readonly event: "working"; readonly step: string; readonly text: string }
  | {
      readonly event: "succeeded" | "failed";
      readonly step: string;
      readonly seconds: number;
      /** From Pipeline: why the step failed, without keys or values. */
      readonly error?: string;
      /** Only a local run has the report at this point. */
      readonly report?: JobReport;
    };

/** The progress events of a run, local or on AWS. */
export type Progress = StepProgress | { readonly event: "note"; readonly text: string };

/** `at` is the time of the event, in milliseconds. */
export type TimedProgress = Progress & { readonly at: number };

/** One bar of a run's timeline. */
export interface Step {
  readonly name: string;
  readonly state: "running" | "succeeded" | "failed";
  readonly startedAt: string;
  readonly endedAt?: string;
}

/** The steps after one more event, which happened at the instant `at`. Returns `steps` itself if nothing changed. */
export function stepsAfter(steps: readonly Step[], progress: Progress, at: number): readonly Step[] {
  if (progress.event === "note" || progress.event === "working") return steps;
  const [name, time] = [progress.step, new Date(at).toISOString()];
  if (progress.event === "started") return [...steps, { name, state: "running", startedAt: time }];
  const state = progress.event;
  return steps.map((step) => (step.name === name && !step.endedAt ? { ...step, state, endedAt: time } : step));
}

export const stepsOf = (events: readonly TimedProgress[]): readonly Step[] =>
  events.reduce<readonly Step[]>((steps, event) => stepsAfter(steps, event, event.at), []);
