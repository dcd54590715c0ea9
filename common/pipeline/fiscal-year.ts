/** The shipped project's period. It starts on 1 October of the year before. `day` is written as in 2026-10-01. */
export function fiscalYear(day: string): number {
  return Number(day.slice(0, 4)) + Number(Number(day.slice(5, 7)) >= 10);
}
