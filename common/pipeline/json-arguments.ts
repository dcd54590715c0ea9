/** Glue does not pass nested JSON to a job unchanged, so these arguments travel in base64. */
const JSON_ARGUMENTS = ["--settings", "--contract", "--request", "--predicate_files", "--steps"];

export const base64 = (text: string): string => Buffer.from(text).toString("base64");

/** The arguments, by `--name`, as they are sent to Glue. `json_object` in runtime/job.py reads them back. */
export function encodeArguments(
  given: Readonly<Record<string, string>>,
  encode: (json: string, name: string) => string = base64,
): Record<string, string> {
  return Object.fromEntries(
    Object.entries(given).map(([name, value]) => [name, JSON_ARGUMENTS.includes(name) ? encode(value, name) : value]),
  );
}
