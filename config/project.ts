/** A project's own SQL: the files in its folders models/ and checks/. */
import { readdirSync, readFileSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { messageOf, UsageError } from "../common/errors";
import { packagePath } from "../common/paths";
import { decodeText } from "../common/text";

/** Each file's text, by its path in the project, such as `models/orders.sql`. */
export type ProjectFiles = Readonly<Record<string, string>>;

const MAX_FILE_KB = 256;

/** The config of a command that finds no other. */
export const SHIPPED_CONFIG = packagePath("config", "dev.json");

export const SHIPPED_MODELS = packagePath("glue", "athenafarm", "farm", "models");

export const SHIPPED_TESTS = join(SHIPPED_MODELS, "..", "tests");

export const isShippedConfig = (file: string): boolean => resolve(file) === SHIPPED_CONFIG;

/** The text of each model that ships with athenafarm, by its name. */
export function shippedModels(): Map<string, string> {
  const files = readdirSync(SHIPPED_MODELS).filter((file) => file.endsWith(".sql"));
  return new Map(
    files.sort().map((file) => [basename(file, ".sql"), readFileSync(join(SHIPPED_MODELS, file), "utf8")]),
  );
}

/** The folder above the config's. With athenafarm's default config it is the working folder, as in a deploy. */
export function projectFolderOf(configFile: string): string {
  return configFile === SHIPPED_CONFIG ? process.cwd() : resolve(dirname(configFile), "..");
}

function readSql(project: string, path: string): string {
  const file = join(project, path);
  if (!/\/[a-z][a-z0-9_]*\.sql$/.test(path)) {
    const rule = "starts with a letter, has only lower-case letters, digits and _, and ends in .sql";
    throw new UsageError(`${file}: rename the file. Its name must be one that ${rule}.`);
  }
  try {
    if (statSync(file).size <= MAX_FILE_KB * 1024) return decodeText(readFileSync(file));
  } catch (error) {
    throw new UsageError(`${file} cannot be read: ${messageOf(error)}`);
  }
  throw new UsageError(`${file} is larger than ${MAX_FILE_KB} KB. Keep data in a source table, and join that.`);
}

/** Hidden files, which editors leave behind, and subfolders are not read. */
export function readProjectFiles(project: string): ProjectFiles {
  const paths = ["checks", "models"]
    .filter((folder) => statSync(join(project, folder), { throwIfNoEntry: false })?.isDirectory())
    .flatMap((folder) => readdirSync(join(project, folder)).map((name) => `${folder}/${name}`))
    .filter((path) => /\/[^.].*\.sql$/i.test(path));
  const files: Record<string, string> = {};
  const problems: string[] = [];
  for (const path of paths.sort()) {
    try {
      files[path] = readSql(project, path);
    } catch (error) {
      problems.push(messageOf(error));
    }
  }
  if (problems.length > 0) throw new UsageError(problems.join("\n"));
  return files;
}

/**
 * The job argument that names the files, or none if there are none. They travel as one JSON file, since Glue limits
 * the size of a job's arguments. `store` puts that file where the jobs can read it, and returns its path.
 */
export function projectArguments(files: ProjectFiles, store: (json: Buffer) => string): Record<string, string> {
  return Object.keys(files).length > 0 ? { "--project_files": store(Buffer.from(JSON.stringify(files))) } : {};
}
