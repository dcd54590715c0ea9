/** What follows from the config's `period`, `models` and `checks`. */
import { UsageError } from "../common/errors";
import { declaredIn, type Model, ownModels, shippedIn, tablesOf, usesShipped } from "./declared";
import { type ProjectFiles, shippedModels } from "./project";
import type { Config } from "./schema";

export const checksOf = (config: Config): string[] => Object.keys(config.checks ?? {});

const declaredFiles = (config: Config): string[] => [
  ...ownModels(config).map((name) => `models/${name}.sql`),
  ...checksOf(config).map((name) => `checks/${name}.sql`),
];

export const hasModelsOrChecks = (config: Config): boolean => declaredFiles(config).length > 0;

function missingKeys({ key, rejects, syncTo }: Model): string[] {
  const target = typeof syncTo === "object" ? syncTo : undefined;
  return [
    !key && "key is missing. List the columns that tell its rows apart. A view needs no entry at all.",
    rejects && !rejects.key && "rejects.key is missing. List the columns that tell the rejects apart.",
    target && !target.table && 'syncTo.table is missing. Name it, as in "reporting.orders".',
    target?.deactivate && !target.deactivate.set && `syncTo.deactivate.set is missing. Write it as {"status": "'I'"}.`,
  ].filter((problem) => typeof problem === "string");
}

/** Finds a model that would take the place of another table, in Iceberg or in PostgreSQL. */
function takenNames(config: Config): string[] {
  const { models, contract } = declaredIn(config);
  const owners = new Map(Object.keys({ ...contract.sap, ...contract.reference }).map((name) => [name, "a source"]));
  const writers = new Map<string, string>();
  return Object.entries(models).flatMap(([name, model]) => {
    const problems = tablesOf(name, model).flatMap((table) => {
      const owner = owners.get(table);
      owners.set(table, owner ?? `models.${name}`);
      return owner
        ? `models.${name}: the warehouse has a table ${table} already, for ${owner}. Choose another name.`
        : [];
    });
    const table = typeof model.syncTo === "object" ? model.syncTo.table : model.syncTo;
    if (table === undefined) return problems;
    const target = table.includes(".") ? table : `${contract.postgres.schema}.${table}`;
    const writer = writers.get(target);
    writers.set(target, writer ?? name);
    if (!writer) return problems;
    return [
      ...problems,
      `models.${name}.syncTo: ${writer} is synced to ${target}. Give each model a table of its own.`,
    ];
  });
}

/** Each table of a model has a history beside it, whose name nothing else may have. */
function namesOfHistories(config: Config): string[] {
  const { models, contract } = declaredIn(config);
  const named = { models, "contract.sap": contract.sap, "contract.reference": contract.reference };
  const tables = Object.entries(models).flatMap(([name, model]) => tablesOf(name, model));
  return Object.entries(named).flatMap(([place, entries]) =>
    tables
      .filter((table) => Object.hasOwn(entries, `${table}_history`))
      .map((table) => `${place}.${table}_history: the history of ${table} has that name. Choose another name.`),
  );
}

function periodProblems(config: Config): string[] {
  const [{ period, models }, shipped] = [declaredIn(config), shippedIn(config)];
  if (!usesShipped(config)) {
    const undated = Object.keys(models).filter((name) => models[name]?.perPeriod && !period.column);
    return [
      ...undated.map((name) => `models.${name}.perPeriod needs period.column. Name the column that holds :period.`),
      ...(models.period ? ["models.period: models/period.sql gives :period, and is no table. Remove the entry."] : []),
    ];
  }
  if (period.column === shipped.period.column) return [];
  return [
    `period.column must stay ${shipped.period.column}, since a project has one period, and the shipped tables are ` +
      `stored and closed by that column. Select :period under that name in your models, or set "farm": false.`,
  ];
}

export function modelConflicts(config: Config): string[] {
  const missing = Object.entries(declaredIn(config).models).flatMap(([name, model]) =>
    missingKeys(model).map((problem) => `models.${name}.${problem}`),
  );
  return [...missing, ...takenNames(config), ...namesOfHistories(config), ...periodProblems(config)];
}

/** Refuses a model or a check that has no file. */
export function requireDeclaredFiles(config: Config, files: ProjectFiles, project: string): void {
  const problems = declaredFiles(config)
    .filter((path) => !(path in files))
    .map((path) => {
      const key = path.replace("/", ".").replace(/\.sql$/, "");
      return `The config has ${key}, but ${project} has no ${path}. Write that file, or remove the entry.`;
    });
  if (problems.length > 0) throw new UsageError(problems.join("\n"));
}

/** Whether the config, or the SQL of another file, mentions the view. */
function isRead(config: Config, files: ProjectFiles, view: string): boolean {
  const { period, models } = declaredIn(config);
  const named = ["period", period.names, ...Object.values(models).map(({ rejects }) => rejects?.candidates)];
  if (named.includes(view) || (usesShipped(config) && shippedModels().has(view))) return true;
  const word = new RegExp(`\\b${view}\\b`, "i");
  return Object.entries(files).some(([path, sql]) => path !== `models/${view}.sql` && word.test(sql));
}

/** Says of each file in the folder that nothing runs how to put it to use. Another config may do so already. */
export function unusedFileNotes(config: Config, files: ProjectFiles, folder: "models" | "checks"): string[] {
  return Object.keys(files).flatMap((path) => {
    if (!path.startsWith(folder) || declaredFiles(config).includes(path)) return [];
    const name = path.slice(folder.length + 1, -".sql".length);
    if (folder === "checks") return `${path} is not used. To use it, add "checks": {"${name}": "warn"} to the config.`;
    if (isRead(config, files, name)) return [];
    const entry = `"models": {"${name}": {"key": ["COLUMN"]}}`;
    return `${path} is not used: it is a view that nothing reads. To make it a table, add ${entry} to the config.`;
  });
}
