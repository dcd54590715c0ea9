import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { closest, distance } from "fastest-levenshtein";
import type { z } from "zod";
import { UsageError } from "../common/errors";
import { readJsonFile } from "./json-file";
import { SHIPPED_CONFIG } from "./project";
import { conflictsIn } from "./rules";
import { type Config, configSchema, jsonSchema } from "./schema";

type JsonSchema = z.core.JSONSchema.BaseSchema;

const objectIn = (schema: JsonSchema): JsonSchema =>
  (schema.items as JsonSchema | undefined) ?? schema.anyOf?.at(-1) ?? schema;

/** The path may lead through a name that the user chose, such as that of a new source table. */
function schemaAt(path: readonly string[]): JsonSchema {
  return path.reduce((schema, key) => {
    const { properties = {}, additionalProperties } = schema;
    return objectIn((Object.hasOwn(properties, key) ? properties[key] : additionalProperties || {}) as JsonSchema);
  }, jsonSchema());
}

function keysOf(schema: JsonSchema, path: readonly string[] = []): string[][] {
  const { properties = {} } = objectIn(schema);
  return Object.entries(properties).flatMap(([key, child]) => [
    [...path, key],
    ...keysOf(child as JsonSchema, [...path, key]),
  ]);
}

/** Suggests a sibling of the key first, then any key: one at the wrong level is as common as a misspelt one. */
function suggest(parent: readonly PropertyKey[], key: string): string {
  const plain = (name = ""): string => name.toLowerCase().replace(/[^a-z0-9]/g, "");
  const level = parent.filter((part) => typeof part === "string");
  const all = keysOf(jsonSchema());
  const siblings = Object.keys(schemaAt(level).properties ?? {}).map((name) => [...level, name]);
  const lastOf = (path: string[]): string => plain(path.at(-1));
  const nearest = closest(plain(key), siblings.map(lastOf));
  const match =
    siblings.find((path) => lastOf(path) === nearest && distance(nearest, plain(key)) <= Math.max(2, key.length / 3)) ??
    all.find((path) => lastOf(path) === plain(key)) ??
    siblings.find((path) => lastOf(path).startsWith(plain(key)) || plain(key).startsWith(lastOf(path)));
  if (match) return `Did you mean "${match.join(".")}"?`;
  return `The keys here are ${siblings.map((path) => path.at(-1)).join(", ")}.`;
}

function explain(issue: z.core.$ZodIssue): string[] {
  const place = (...more: string[]): string => [...issue.path, ...more].join(".") || "the config";
  if (issue.code === "unrecognized_keys") {
    return issue.keys.map((key) => `unknown key "${place(key)}". ${suggest(issue.path, key)}`);
  }
  if (issue.code === "invalid_union") {
    // Of the alternatives, the one whose type fits the value knows best what is wrong with it.
    const fitting = issue.errors.find((issues) =>
      issues.every(({ path, code }) => path.length > 0 || code === "unrecognized_keys"),
    );
    if (fitting) return fitting.flatMap((inner) => explain({ ...inner, path: [...issue.path, ...inner.path] }));
  }
  // The value is never shown: it may be a password or a webhook, pasted where the name of its secret belongs.
  if (issue.input === undefined) return [`${place()} is missing.`];
  return [`${place()}: ${(issue.code === "invalid_key" && issue.issues[0]?.message) || issue.message}.`];
}

/** Checks a config and fills in its defaults. `source` names it in errors. */
export function parseConfig(value: unknown, source = "config"): Config {
  const result = configSchema.safeParse(value, { reportInput: true });
  const problems = result.success ? conflictsIn(result.data) : result.error.issues.flatMap(explain);
  if (result.success && problems.length === 0) return result.data;
  throw new UsageError(problems.map((problem) => `${source}: ${problem}`).join("\n"));
}

/** The file config/<env>.json of the working folder. Only dev has a fallback: the one that ships with athenafarm. */
export function findConfigFile(env: string = process.env.ATHENAFARM_ENV || "dev"): string {
  const file = [env, env.toLowerCase()].map((name) => join("config", `${name}.json`)).find(existsSync);
  if (file) return file;
  if (env.toLowerCase() === "dev") return SHIPPED_CONFIG;
  const present = existsSync("config") ? readdirSync("config").filter((name) => /(?<!schema)\.json$/.test(name)) : [];
  const choice = present.length > 0 ? `, or choose one of ${present.join(", ").replaceAll(".json", "")}` : "";
  throw new UsageError(`There is no config/${env}.json in ${process.cwd()}. Create it${choice}.`);
}

export function loadConfigFile(file: string): Config {
  return parseConfig(readJsonFile(file), file);
}

/** Reads the config of an environment: by default that of ATHENAFARM_ENV, else dev. */
export function loadConfig(env?: string): Config {
  return loadConfigFile(findConfigFile(env));
}
