/** Where the SAP tables lie and what their columns are called, with the config's overrides applied. */
import { distance } from "fastest-levenshtein";
import { declaredIn } from "./declared";
import type { Config } from "./schema";

/** SAP's client goes by either name, in any table. */
const CLIENT_COLUMNS = ["mandt", "client"];
const OPERATION_COLUMNS = ["op", "odq_changemode"];

const lower = (name: string): string => name.trim().toLowerCase();

function tablesOf(config: Config) {
  return Object.entries(declaredIn(config).contract.sap).map(([name, table]) => ({
    name,
    ...table,
    columns: Object.keys(table.columns ?? {}),
  }));
}

type Table = ReturnType<typeof tablesOf>[number];

/** The trigger's variable LAYOUT. */
export function layoutOf(config: Config): string {
  const folders = Object.fromEntries(tablesOf(config).map(({ name, folder = name }) => [name, folder]));
  return JSON.stringify({ folders, exclude: config.landing?.exclude ?? [] });
}

/** How many folders deep most of the tables lie below the landing zone. */
export function usualFolderDepth(config: Config): number {
  const depths = tablesOf(config).map(({ name, folder = name }) => folder.split("/").length);
  const tablesAt = (depth: number): number => depths.filter((each) => each === depth).length;
  return depths.reduce((best, depth) => (tablesAt(depth) > tablesAt(best) ? depth : best), 1);
}

function sharedFolder(table: Table, tables: readonly Table[]): string[] {
  const folderOf = ({ name, folder = name }: Table): string => folder.toLowerCase();
  const other = tables.find((each) => each !== table && folderOf(each) === folderOf(table));
  if (!table.folder || !other) return [];
  return [`folder: "${table.folder}" is also the folder of ${other.name}. Give each table a folder of its own.`];
}

function changeColumnsOf({ changes }: Table): string[] {
  if (changes === false) return [];
  return [...(changes?.column ? [changes.column] : OPERATION_COLUMNS), ...(changes?.order ?? [])].map(lower);
}

/** SAP numbers its zz… fields in sequence, so one that resembles another is no sign of a typing mistake. */
function misspeltAs(name: string, known: readonly string[]): string | undefined {
  if (known.includes(name) || name.startsWith("zz")) return undefined;
  return known.find((each) => distance(name, each) <= Math.min(2, name.length / 3));
}

/** A new name that the table does not use is allowed: the column is then carried into the raw table under it. */
function renameProblems(table: Table): string[] {
  const known = [...table.columns, ...CLIENT_COLUMNS, ...changeColumnsOf(table)];
  const renames = Object.entries(table.rename ?? {});
  return renames.flatMap(([from, to], index) => {
    const earlier = renames.slice(0, index);
    const sameFrom = earlier.find(([name]) => lower(name) === lower(from));
    if (sameFrom) return `rename: "${sameFrom[0]}" and "${from}" are one name, since case is ignored. Remove one.`;
    const sameTo = earlier.find(([, name]) => lower(name) === lower(to));
    if (sameTo) return `rename: both "${sameTo[0]}" and "${from}" would become "${to}". Remove one.`;

    const isNeeded = table.columns.includes(lower(from)) && !CLIENT_COLUMNS.includes(lower(from));
    if (isNeeded && !renames.some(([, name]) => lower(name) === lower(from))) {
      const fix = `The name in the files comes first, as in {"${to}": "${from}"}.`;
      return `rename: "${from}" would become "${to}", which leaves ${table.name} without ${lower(from)}. ${fix}`;
    }
    const meant = !known.includes(lower(from)) && misspeltAs(lower(to), known);
    return meant ? `rename: ${table.name} uses no column "${to}". Did you mean "${meant}"?` : [];
  });
}

function changesProblems({ name, columns, changes }: Table): string[] {
  if (!changes || !changes.column || !columns.includes(lower(changes.column))) return [];
  return [`changes.column: "${changes.column}" holds data of ${name}. Name the column that holds the operation.`];
}

function omitProblems(table: Table): string[] {
  const renamed = new Map(Object.entries(table.rename ?? {}).map(([from, to]) => [lower(from), lower(to)]));
  const ours = (name: string): string => renamed.get(lower(name)) ?? lower(name);
  const needed = [...table.columns, ...CLIENT_COLUMNS, ...changeColumnsOf(table).map(ours)];
  return (table.omit ?? [])
    .filter((name) => needed.includes(ours(name)))
    .map((name) => `omit: the ingest of ${table.name} needs "${name}". Omit only columns that are merely carried.`);
}

/** The jobs pass over a name that a table lacks, so a misspelt one would let the wrong row win. */
function unknownColumns(key: string, names: readonly string[] = [], columns: readonly string[]): string[] {
  return names
    .filter((name) => name !== "_file" && !columns.includes(name))
    .map((name) => {
      const meant = misspeltAs(name, columns);
      return `${key}: "${name}" is no declared column. ${meant ? `Did you mean "${meant}"?` : 'Add it to "columns".'}`;
    });
}

function problemsOf(table: Table, tables: readonly Table[]): string[] {
  return [
    ...sharedFolder(table, tables),
    ...renameProblems(table),
    ...changesProblems(table),
    ...omitProblems(table),
    ...unknownColumns("latest", table.latest, table.columns),
    ...unknownColumns("synonyms", Object.keys(table.synonyms ?? {}), table.columns),
  ];
}

/** What is wrong between the keys of `contract.sap`. */
export function sapTableConflicts(config: Config): string[] {
  const tables = tablesOf(config);
  return [
    ...tables.flatMap((table) => problemsOf(table, tables).map((problem) => `contract.sap.${table.name}.${problem}`)),
    ...unknownColumns(
      "landing.latest",
      config.landing?.latest,
      tables.flatMap(({ columns }) => columns),
    ),
  ];
}
