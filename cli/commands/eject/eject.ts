import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, relative, resolve } from "node:path";
import { closest } from "fastest-levenshtein";
import { UsageError } from "../../../common/errors";
import { SHIPPED } from "../../../common/pipeline/shipped";
import { usesShipped } from "../../../config/declared";
import { readJsonFile } from "../../../config/json-file";
import { findConfigFile } from "../../../config/load";
import { projectFolderOf, SHIPPED_TESTS, shippedModels } from "../../../config/project";
import { print, printJson } from "../../terminal/output";
import { pathsOf, readIfPresent, withoutComments } from "./ejected";

interface EjectFlags {
  readonly config?: string;
  readonly merged?: true;
  readonly json?: true;
}

type Models = ReadonlyMap<string, string>;

const TABLES = Object.keys(SHIPPED.models);

/** Whether the SQL passes on every column of the view that goes by that name in it. */
const selectsAll = (sql: string, view: string): boolean =>
  sql.includes(`${view} . *`) || sql.startsWith(`SELECT * FROM ${view}`);

/** The models that must also select a column of `name` for it to reach `last`. Undefined if `last` does not read it. */
function carriers(models: Models, name: string, last: string): string[] | undefined {
  if (name === last) return [];
  const routes = [...models].flatMap(([reader, text]) => {
    const sql = withoutComments(text);
    const use = new RegExp(`(?:FROM|JOIN) ${name}\\b(?: AS (\\w+))?`).exec(sql);
    const rest = use && carriers(models, reader, last);
    if (!rest) return [];
    return [selectsAll(sql, use[1] ?? name) ? rest : [reader, ...rest]];
  });
  return routes.sort((a, b) => a.length - b.length)[0];
}

/** For each gold table that builds on the model: the further models to eject, to carry a new column there. */
function routesOf(models: Models, name: string): Record<string, string[]> {
  const routes = TABLES.map((table) => [table, carriers(models, name, table)]);
  return Object.fromEntries(routes.filter(([, route]) => route));
}

function list(models: Models, project: string, { json }: EjectFlags): void {
  const listed = [...models].map(([name, text]) => ({
    name,
    description: /^-- (.*?\.)(?:\s|$)/.exec(text)?.[1] ?? "",
    isEjected: existsSync(pathsOf(project, name).model),
    alsoEject: routesOf(models, name),
  }));
  if (json) return printJson({ models: listed });
  const width = Math.max(...listed.map(({ name }) => name.length)) + 2;
  // A table's own SQL only passes on the view that works out its rows.
  const views = [...models.keys()].filter((view) =>
    TABLES.some((table) => selectsAll(withoutComments(models.get(table) ?? ""), view)),
  );
  print(
    listed.map((each) => `${each.name.padEnd(width)}${each.description}${each.isEjected ? " (ejected)" : ""}`),
    [`To add a column to gold, eject ${views.join(" or ")}, and join the column's table there.`],
  );
}

function write(file: string, text: string): void {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, text);
}

/** Copies the model's tests, unless the project has that file. Says what it did. */
function ejectTests(tests: string, name: string): string {
  const shipped = join(SHIPPED_TESTS, `${name}.yaml`);
  if (existsSync(tests)) return `${tests} stays as it is. The shipped tests are in ${relative(".", shipped)}.`;
  write(tests, readFileSync(shipped, "utf8"));
  return `Wrote its tests to ${tests}. Run them with \`athenafarm test ${name}\`.`;
}

/** The config may be half written, since it and the models are edited together. */
function leavesOutShipped(configFile: string): boolean {
  try {
    return !usesShipped(Object(readJsonFile(configFile)));
  } catch {
    return false;
  }
}

export function eject(given: string | undefined, flags: EjectFlags): void {
  const configFile = flags.config ?? findConfigFile();
  if (!existsSync(configFile)) throw new UsageError(`The config ${configFile} does not exist.`);
  if (leavesOutShipped(configFile))
    throw new UsageError(`${configFile} leaves out the shipped project, so there is no model to eject.`);
  const [models, project] = [shippedModels(), projectFolderOf(configFile)];
  if (given === undefined) return list(models, project, flags);
  const [name, names] = [given.replace(/\.sql$/, ""), [...models.keys()]];
  const text = models.get(name);
  if (text === undefined) {
    const meant = closest(name, names);
    throw new UsageError(`No shipped model is called "${name}". Did you mean ${meant}? They are ${names.join(", ")}.`);
  }

  const { model, original } = pathsOf(project, name);
  const present = readIfPresent(model);
  const isEdited = present !== undefined && present !== text && present !== readIfPresent(original);
  if (isEdited && !flags.merged) {
    throw new UsageError(`${model} has your edits, so nothing was written. To start again, move it away first.`);
  }
  if (!isEdited) write(model, text);
  write(original, text);

  const tests = relative(".", join(project, "tests", `${name}.yaml`));
  const ofTests = isEdited ? "" : ejectTests(tests, name);

  const alsoEject = routesOf(models, name);
  if (flags.json)
    return printJson({ status: "SUCCEEDED", name, file: resolve(model), tests: resolve(tests), alsoEject });
  if (isEdited) return print([`${model} now counts as up to date with the shipped model. It was not changed.`]);
  print(
    [
      `Wrote ${model}, which now replaces the shipped model.`,
      `Commit ${original} too: doctor compares with it.`,
      ofTests,
    ],
    Object.entries(alsoEject).map(([table, route]) => {
      const also = route.length > 0 ? `, eject ${route.join(" and ")} and select it there too,` : "";
      return `To add a column to ${table}, select it here${also} and list it in contract.gold.${table}.columns.`;
    }),
  );
}
