import type { Guess } from "../../../common/pipeline/answers";
import { readJsonFile } from "../../../config/json-file";
import { SHIPPED_CONFIG } from "../../../config/project";
import { printable } from "../../terminal/output";

type Json = Readonly<Record<string, unknown>>;

const isObject = (value: unknown): value is Json =>
  typeof value === "object" && value !== null && !Array.isArray(value);

function overlaid(base: unknown, changes: unknown): unknown {
  if (!isObject(base) || !isObject(changes)) return changes;
  const changed = Object.entries(changes).map(([key, value]) => [key, overlaid(base[key], value)]);
  return { ...base, ...Object.fromEntries(changed) };
}

const isShipped = (file: string): boolean => file === SHIPPED_CONFIG;

/** The whole config file with the changes made, so that nobody has to merge JSON by hand. */
export function suggestConfig(file: string, changes: Json): unknown {
  // The shipped file's $schema is a path beside it, which would lead nowhere from a copy.
  return overlaid(readJsonFile(file), { ...(isShipped(file) && { $schema: undefined }), ...changes });
}

export function suggestionParagraphs(file: string, config: unknown, guesses: readonly Guess[]): string[][] {
  const place = isShipped(file) ? "a file of your own, name that file with --config" : file;
  const listed = guesses.map(({ key, reason }) => printable(`  ${key}: ${reason}`));
  return [
    listed.length > 0 ? ["The config below holds guesses. Check each one:", ...listed] : [],
    [`Save this as ${place}, and check again:`],
    [JSON.stringify(config, null, 2)],
  ];
}
