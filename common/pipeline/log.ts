import { ALL_JOBS, PIPELINE } from "./jobs";

const LABELS = [PIPELINE, ...ALL_JOBS.map(({ name }) => name)].map((name) => `[${name}] `);

/** Jobs that share a process share a log, in which night/log.py labels their lines. The JVM's lines concern them all. */
export function linesOf(job: string | undefined, lines: readonly string[]): string[] {
  const others = job === undefined || job === PIPELINE ? [] : LABELS.filter((label) => label !== `[${job}] `);
  return lines.filter((line) => !others.some((label) => line.startsWith(label)));
}
