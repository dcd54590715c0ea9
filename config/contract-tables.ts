/** Checks the tables, columns and codes of the config's `contract`. */
import { closest, distance } from "fastest-levenshtein";
import { declaredIn, shippedIn } from "./declared";
import type { Config } from "./schema";
import { SQL_NAME } from "./schema/contract";

type Part = "sap" | "reference" | "gold";

interface Table {
  readonly key?: readonly string[];
  readonly nullableKey?: readonly string[];
  readonly unsourced?: readonly string[];
  readonly columns?: Readonly<Record<string, string>>;
}

const tablesIn = (tables: object = {}): Map<string, Table> => new Map(Object.entries(tables));

function nearest(name: string, known: readonly string[]): string | undefined {
  const letters = (word: string): string => [...word.toLowerCase()].sort().join("");
  const swapped = known.find((each) => letters(each) === letters(name));
  const found = swapped ?? (known.length > 0 ? closest(name.toLowerCase(), known) : undefined);
  return found && distance(found, name.toLowerCase()) <= 2 ? found : known.find((each) => each.startsWith(`${name}_`));
}

function newTableProblems(config: Config, part: Part, name: string, { key, columns }: Table): string[] {
  const { models, contract } = declaredIn(config);
  const meant = nearest(name, Object.keys(part === "gold" ? models : shippedIn(config).contract[part]));
  const hint = meant ? ` Did you mean "contract.${part}.${meant}"?` : "";
  if (part === "gold") {
    if (!Object.hasOwn(models, name)) return [`: "models" has no entry of that name.${hint}`];
    return Object.keys(columns ?? {}).length > 0 ? [] : [' needs "columns".'];
  }
  if (!SQL_NAME.test(name)) return [`: a table's name has only lower-case letters, digits and _.${hint}`];
  const others = part === "reference" ? contract.sap : shippedIn(config).contract.reference;
  if (Object.hasOwn(others, name)) return [": another source table has that name. Choose another."];
  return key && columns ? [] : [` is not a shipped table, so it needs "key" and "columns".${hint}`];
}

function keyProblems(table: Table, base: Table = {}): string[] {
  const columns = Object.keys({ ...base.columns, ...table.columns });
  const unknown = (["key", "nullableKey", "unsourced"] as const).flatMap((list) =>
    (table[list] ?? []).flatMap((name, index) => {
      if (table[list]?.indexOf(name) !== index) return `.${list}.${index}: "${name}" is listed twice. Remove one.`;
      if (columns.includes(name)) return [];
      const meant = nearest(name, columns);
      return `.${list}.${index}: "${name}" is none of its columns. ${meant ? `Did you mean "${meant}"?` : 'Add it to "columns".'}`;
    }),
  );
  const { key = [], nullableKey = [] } = { ...base, ...table };
  const hasRequiredPart = key.length === 0 || key.some((name) => !nullableKey.includes(name));
  return hasRequiredPart ? unknown : [...unknown, ".nullableKey: leave out one column of the key, at least."];
}

/** The columns that the build and the sync fill for a model. */
function reservedIn(config: Config, name: string): (string | undefined)[] {
  const { rejects, syncTo } = declaredIn(config).models[name] ?? {};
  const { id, stamp } = typeof syncTo === "object" ? syncTo : {};
  return [rejects && "reason", id, stamp?.operation, stamp?.time, shippedIn(config).models[name]?.unit];
}

function columnProblems(config: Config, reserved: unknown[], table: Table, base: Table = {}): string[] {
  const kinds = new Map(Object.entries(base.columns ?? {}));
  return Object.entries(table.columns ?? {}).flatMap(([column, kind]) => {
    if (reserved.includes(column)) return `.columns.${column}: athenafarm uses that name itself. Choose another.`;
    const codes = /^code:(.+)/.exec(kind)?.[1];
    if (codes && !Object.hasOwn(declaredIn(config).contract.codes, codes)) {
      return `.columns.${column}: there is no code table ${codes}. Add it to contract.codes.`;
    }
    if ((kinds.get(column) ?? kind) === kind) return [];
    return `.columns.${column} is shipped as ${kinds.get(column)}, and its type cannot change. Remove the entry.`;
  });
}

function codeProblems(config: Config): string[] {
  const kindsIn = (codes: object = {}): string[] => Object.values(codes).map((value) => typeof value);
  return Object.entries(config.contract?.codes ?? {}).flatMap(([name, codes]) => {
    const place = `contract.codes.${name}`;
    if (!SQL_NAME.test(name)) return `${place}: a table's name has only lower-case letters, digits and _.`;
    if (["period", "as_of"].includes(name))
      return `${place}: :${name} means something else in SQL. Choose another name.`;
    const [shippedKind] = kindsIn(shippedIn(config).contract.codes[name]);
    const kind = shippedKind ?? kindsIn(codes)[0];
    if (!kind) return `${place} is empty. Write it as {"CODE": 1}, or remove it.`;
    const wanted = `${kind === "number" ? "a whole number" : "text"}, like the table's ${shippedKind ? "shipped values" : "first value"}`;
    return Object.keys(codes).flatMap((code) =>
      typeof codes[code] === kind ? [] : `${place}.${code}: must be ${wanted}.`,
    );
  });
}

export function contractConflicts(config: Config): string[] {
  const ofTables = (["sap", "reference", "gold"] as const).flatMap((part) =>
    [...tablesIn(config.contract?.[part])].flatMap(([name, table]) => {
      const base = tablesIn(shippedIn(config).contract[part]).get(name);
      const asNew = base ? [] : newTableProblems(config, part, name, table);
      const reserved = part === "gold" ? reservedIn(config, name) : [];
      const problems =
        asNew.length > 0 ? asNew : [...keyProblems(table, base), ...columnProblems(config, reserved, table, base)];
      return problems.map((problem) => `contract.${part}.${name}${problem}`);
    }),
  );
  return [...ofTables, ...codeProblems(config)];
}
