/** Checks the columns and source tables that the config adds to the shipped ones. */
import { closest, distance } from "fastest-levenshtein";
import { contract as shipped } from "../glue/athenafarm/farm/config.json";
import { shippedModels } from "./project";
import type { Config } from "./schema";
import { SQL_NAME } from "./schema/contract";

type Part = "sap" | "reference" | "gold";

interface Table {
  readonly key?: readonly string[];
  readonly nullableKey?: readonly string[];
  readonly columns?: Readonly<Record<string, string>>;
}

/** The transform and the sync have columns of their own by these names. */
const RESERVED_IN_GOLD = ["farm_key", "reason", "cdc_oper_cd", "cdc_dt", "action", "identifier"];

const tablesIn = (tables: object = {}): Map<string, Table> => new Map(Object.entries(tables));

function nearest(name: string, known: readonly string[]): string | undefined {
  const letters = (word: string): string => [...word.toLowerCase()].sort().join("");
  const swapped = known.find((each) => letters(each) === letters(name));
  const found = swapped ?? (known.length > 0 ? closest(name.toLowerCase(), known) : undefined);
  return found && distance(found, name.toLowerCase()) <= 2 ? found : undefined;
}

function ownerOf(config: Config, part: Part, name: string): string | undefined {
  const others = { ...shipped.sap, ...shipped.reference, ...(part === "reference" && config.contract?.sap) };
  if (Object.hasOwn(others, name)) return "another source table";
  if (Object.hasOwn(shipped.gold, name.replace(/_rejects$/, ""))) return "a gold table";
  return shippedModels().has(name) ? "a shipped model" : undefined;
}

function newSourceProblems(config: Config, part: Part, name: string, { key, columns }: Table): string[] {
  const meant = nearest(name, Object.keys(shipped[part]));
  const hint = meant ? ` Did you mean "contract.${part}.${meant}"?` : "";
  if (!SQL_NAME.test(name)) return [`: a table's name has only lower-case letters, digits and _.${hint}`];
  const owner = ownerOf(config, part, name);
  if (owner) return [`: ${owner} has that name. Choose another.`];
  return key && columns ? [] : [` is not a shipped table, so it needs "key" and "columns".${hint}`];
}

function keyProblems(table: Table, base: Table = {}): string[] {
  const columns = Object.keys({ ...base.columns, ...table.columns });
  const unknown = (["key", "nullableKey"] as const).flatMap((list) =>
    (table[list] ?? []).flatMap((name, index) => {
      if (table[list]?.indexOf(name) !== index) return `.${list}.${index}: "${name}" is listed twice. Remove one.`;
      if (columns.includes(name)) return [];
      const meant = nearest(name, columns);
      return `.${list}.${index}: "${name}" is none of its columns. ${meant ? `Did you mean "${meant}"?` : 'Add it to "columns".'}`;
    }),
  );
  const { key = [], nullableKey = [] } = { ...base, ...table };
  const hasRequiredPart = key.some((name) => !nullableKey.includes(name));
  return hasRequiredPart ? unknown : [...unknown, ".nullableKey: leave out one column of the key, at least."];
}

function columnProblems(part: Part, name: string, table: Table, base: Table = {}): string[] {
  const kinds = new Map(Object.entries(base.columns ?? {}));
  const reserved = part === "gold" ? [...RESERVED_IN_GOLD, `${name}_identifier`] : [];
  return Object.entries(table.columns ?? {}).flatMap(([column, kind]) => {
    if (reserved.includes(column)) return `.columns.${column}: athenafarm uses that name itself. Choose another.`;
    if ((kinds.get(column) ?? kind) === kind) return [];
    return `.columns.${column} is shipped as ${kinds.get(column)}, and its type cannot change. Remove the entry.`;
  });
}

export function contractConflicts(config: Config): string[] {
  return (["sap", "reference", "gold"] as const).flatMap((part) =>
    [...tablesIn(config.contract?.[part])].flatMap(([name, table]) => {
      const base = tablesIn(shipped[part]).get(name);
      const asNew = base ? [] : newSourceProblems(config, part, name, table);
      const problems =
        asNew.length > 0 ? asNew : [...keyProblems(table, base), ...columnProblems(part, name, table, base)];
      return problems.map((problem) => `contract.${part}.${name}${problem}`);
    }),
  );
}
