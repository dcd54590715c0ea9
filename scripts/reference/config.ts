/** The reference of the config, from its JSON Schema. */
import { isDeepStrictEqual } from "node:util";
import type { z } from "zod";
import { capitalized, code, paragraphs, prose, table } from "./markdown";

type Schema = z.core.JSONSchema.BaseSchema;

export interface Key {
  /** Such as `models.NAME.key`. */
  readonly path: string;
  readonly schema: Schema;
  readonly isRequired: boolean;
}

const WORDS: Readonly<Record<string, string>> = { string: "text", integer: "whole number", array: "list" };

const isSchema = (value: unknown): value is Schema => typeof value === "object" && Object.keys(value ?? {}).length > 0;

const formsOf = (schema: Schema): Schema[] => schema.anyOf?.flatMap(formsOf) ?? [schema];

/** The schema of an entry whose name the user chooses, or picks from a list such as that of the jobs. */
function entryOf({ additionalProperties, properties = {} }: Schema): Schema | undefined {
  if (isSchema(additionalProperties)) return additionalProperties;
  const [first, ...others] = Object.values(properties);
  const areAlike = others.length > 0 && others.every((other) => isDeepStrictEqual(other, first));
  return isSchema(first) && areAlike ? first : undefined;
}

/** Every key at any depth, each before those within it. */
export function keysOf(parent: Schema, prefix = ""): Key[] {
  return formsOf(parent).flatMap((form) => {
    const entry = entryOf(form);
    if (entry) return keysOf(entry, `${prefix}NAME.`);
    if (isSchema(form.items)) return keysOf(form.items, prefix.replace(/\.$/, "[]."));
    return Object.entries(form.properties ?? {}).flatMap(([name, schema]) => {
      if (!isSchema(schema) || name === "$schema") return [];
      const key = { path: prefix + name, schema, isRequired: form.required?.includes(name) ?? false };
      return [key, ...keysOf(schema, `${key.path}.`)];
    });
  });
}

function limitsOf({ minimum, exclusiveMinimum, maximum = Infinity }: Schema): string {
  const least = exclusiveMinimum === undefined ? minimum && ` from ${minimum}` : ` above ${exclusiveMinimum}`;
  return `${least || ""}${maximum < Number.MAX_SAFE_INTEGER ? ` up to ${maximum}` : ""}`;
}

function valuesOf(schema: Schema): string[] {
  return formsOf(schema).flatMap((form) => {
    const values = form.type === "boolean" ? [true, false] : form.type === "null" ? [null] : undefined;
    const listed = form.const === undefined ? (form.enum ?? values) : [form.const];
    if (listed) return listed.map((value) => code(JSON.stringify(value)));
    const inner = form.items ?? form.additionalProperties;
    const choices = isSchema(inner) && inner.enum ? ` of ${valuesOf(inner).join(", ")}` : "";
    return `${WORDS[String(form.type)] ?? form.type}${limitsOf(form)}${choices}`;
  });
}

function meaningOf({ schema, isRequired }: Key): string {
  const isShown = typeof schema.default !== "object" && schema.default !== undefined;
  const usual = isShown ? ` Default: ${code(JSON.stringify(schema.default))}.` : "";
  return `${prose(schema.description ?? "")}${isRequired ? " Required." : usual}`;
}

const keyTable = (keys: readonly Key[]): string =>
  table(
    ["Key", "Takes", "Means"],
    keys.map((key) => [code(key.path), capitalized(valuesOf(key.schema).join(", ")), meaningOf(key)]),
  );

export function configReference(schema: Schema): string {
  const keys = keysOf(schema);
  const within = ({ path }: Key): Key[] => keys.filter((key) => /^\w+(?=[.[])/.exec(key.path)?.[0] === path);
  const outer = keys.filter(({ path }) => !path.includes("."));
  return paragraphs(
    "## Single keys",
    keyTable(outer.filter((key) => within(key).length === 0)),
    ...outer
      .filter((key) => within(key).length > 0)
      .map((key) => paragraphs(`## ${code(key.path)}`, meaningOf(key), keyTable(within(key)))),
  );
}
