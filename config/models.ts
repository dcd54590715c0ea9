/** What follows from the config's `models` and `checks`. */
import { UsageError } from "../common/errors";
import { contract as shipped } from "../glue/athenafarm/farm/config.json";
import { type ProjectFiles, shippedModels } from "./project";
import type { Config } from "./schema";

export const checksOf = (config: Config): string[] => Object.keys(config.checks ?? {});

const declaredFiles = (config: Config): string[] => [
  ...Object.keys(config.models ?? {}).map((name) => `models/${name}.sql`),
  ...checksOf(config).map((name) => `checks/${name}.sql`),
];

export const hasModelsOrChecks = (config: Config): boolean => declaredFiles(config).length > 0;

/** Finds a model that would take the place of another table, in Iceberg or in PostgreSQL. */
export function modelConflicts({ models = {}, contract }: Config): string[] {
  const { sap, reference, gold, postgres } = { ...shipped, ...contract } as Record<string, object>;
  const { schema, customerSchema } = { ...shipped.postgres, ...postgres };
  const inPostgres = Object.keys({ ...shipped.reference, ...reference, ...shipped.gold, ...gold });
  const rejects = Object.keys(shipped.gold).map((name) => `${name}_rejects`);
  const tables = [...Object.keys({ ...shipped.sap, ...sap }), ...inPostgres, ...rejects];
  const pipelines = [...inPostgres.map((name) => `${schema}.${name}`), `${customerSchema}.but000`];
  return Object.entries(models).flatMap(([name, { syncTo }], index, all) => {
    if (tables.includes(name)) return [`models.${name}: the warehouse has a table of that name. Choose another.`];
    if (shippedModels().has(name)) {
      return [`models.${name}: models/${name}.sql replaces a shipped model, and needs no entry. Remove the entry.`];
    }
    const others = all.slice(0, index).map(([, other]) => other.syncTo);
    if (syncTo === undefined || ![...pipelines, ...others].includes(syncTo)) return [];
    return [
      `models.${name}.syncTo: the pipeline already reads or writes ${syncTo}. Give the model a table of its own.`,
    ];
  });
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

/** Says of each file in the folder that nothing runs how to put it to use. Another config may do so already. */
export function unusedFileNotes(config: Config, files: ProjectFiles, folder: "models" | "checks"): string[] {
  return Object.keys(files).flatMap((path) => {
    if (!path.startsWith(folder) || declaredFiles(config).includes(path)) return [];
    const name = path.slice(folder.length + 1, -".sql".length);
    if (folder === "models" && shippedModels().has(name)) return [];
    const entry = folder === "models" ? '{"key": ["COLUMN"]}' : '"warn"';
    return [`${path} is not used. To use it, add "${folder}": {"${name}": ${entry}} to the config.`];
  });
}
