/** What --at and --since were taken to mean, in words. */
import type { Moment } from "../../../common/pipeline/answers";

export const MOMENT_HELP = "a run, a day (2026-03-15) or a time (2026-03-15T14:30, in UTC unless it has an offset)";

export const inUtc = (time: string): string => `${time.slice(0, 19).replace("T", " ")} UTC`;

/** For --since, whose day begins just after the last moment that is left out. */
export const from = (time: string): string => inUtc(new Date(Date.parse(time) + 1).toISOString());

export function describeMoment(moment?: Moment): string[] {
  if (!moment) return [];
  const { time, isPresent, runId, publishedAt } = moment;
  if (isPresent) return ["That day or time is not over yet, so this is the present."];
  const run = `run ${runId} left it, at ${inUtc(publishedAt ?? "")}`;
  return [time ? `This is what was known at ${inUtc(time)}: gold as ${run}.` : `This is gold as ${run}.`];
}
