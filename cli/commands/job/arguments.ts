import { UsageError } from "../../../common/errors";
import { ALL_JOBS, type Job, PIPELINE, SWITCHES } from "../../../common/pipeline/jobs";

/** A job ignores arguments that it does not know, so --full-load must become --full_load or it would be lost. */
function withUnderscores(job: Job, flag: string): string {
  const input = job.inputs.find((name) => flag === `--${name.replaceAll("_", "-")}`);
  return input ? `--${input}` : flag;
}

/**
 * Reads the job's name and its Glue arguments, by `--name`, from the words that are not the command's own options.
 * `offered` gives the jobs that an error lists.
 */
export function parseJobWords(
  words: readonly string[],
  offered = (): readonly Job[] => ALL_JOBS,
): { job: Job; given: Record<string, string> } {
  const [name = "", ...rest] = words;
  const job = ALL_JOBS.find((each) => each.name.toLowerCase() === name.toLowerCase());
  if (name.toLowerCase() === PIPELINE.toLowerCase()) {
    throw new UsageError(`${PIPELINE} runs all the steps of Main. Start it with "athenafarm run main".`);
  }
  if (!job) {
    throw new UsageError(
      `There is no job "${name}". The jobs are ${offered()
        .map((each) => each.name)
        .join(", ")}.`,
    );
  }
  const given: Record<string, string> = {};
  for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
    const [, flag, attachedValue] = /^(--[\w-]+)(?:=(.*))?$/s.exec(word) ?? [];
    // The stray word is not shown: it may be a URL with a password.
    if (!flag) throw new UsageError("After the job's name come only arguments, each as --name value.");
    const hasValue = attachedValue !== undefined || rest[0]?.startsWith("--") === false;
    const switchName = SWITCHES.find((each) => each === flag.replace(/^--(no-)?/, "").replaceAll("-", "_"));
    if (hasValue) given[withUnderscores(job, flag)] = attachedValue ?? rest.shift() ?? "";
    else if (switchName) given[`--${switchName}`] = String(!flag.startsWith("--no-"));
    else throw new UsageError(`${flag} has no value. A Glue argument always has one, as in --full_load true.`);
  }
  return { job, given };
}

/** Separates the arguments that go into the Job machine's input from those that go straight to the job. */
export function splitArguments(
  job: Job,
  given: Readonly<Record<string, string>>,
): { input: object; glueArguments: Record<string, string> } {
  const isInput = ([flag]: [string, string]): boolean => job.inputs.some((name) => flag === `--${name}`);
  const entries = Object.entries(given);
  const inputs = entries.filter(isInput).map(([flag, value]) => [flag.slice("--".length), value]);
  return {
    input: { job: job.name, ...Object.fromEntries(inputs) },
    glueArguments: Object.fromEntries(entries.filter((entry) => !isInput(entry))),
  };
}
