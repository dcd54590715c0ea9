/** A warehouse remembers the project that fills it, so that a forgotten flag cannot publish another project's rows. */
import { existsSync, readFileSync, realpathSync } from "node:fs";
import { rename, writeFile } from "node:fs/promises";
import { basename, join, relative, resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { UsageError } from "../../common/errors";
import { STATE_FOLDER } from "../../common/pipeline/report";
import { shellCommand } from "../../common/wording";
import {
  isShippedConfig,
  projectFolderOf,
  readProjectFiles,
  SHIPPED_CONFIG,
  shippedModels,
} from "../../config/project";
import { keptRuns } from "./runs";

interface Project {
  /** Null for the shipped config, whose path changes with the installation. */
  readonly config: string | null;
  readonly folder: string;
  /** The files that replace shipped models. No key of the config names them, so nothing else would miss them. */
  readonly ejected: readonly string[];
}

const recordOf = (warehouse: string): string => join(warehouse, STATE_FOLDER, "project.json");
const haveSameText = (a: string, b: string): boolean => readFileSync(a).equals(readFileSync(b));

function projectOf(configFile: string): Project {
  const file = resolve(configFile);
  const folder = realpathSync(projectFolderOf(file));
  return {
    config: isShippedConfig(file) ? null : join(folder, relative(projectFolderOf(file), file)),
    folder,
    ejected: [...shippedModels().keys()]
      .map((name) => `models/${name}.sql`)
      .filter((path) => existsSync(join(folder, path))),
  };
}

/** Before 0.2.0 a warehouse kept no record, but its history names each run's config. */
async function projectInHistory(warehouse: string): Promise<Project | undefined> {
  for await (const { machine, config } of keptRuns(warehouse)) {
    if (config === undefined || machine === "Maintenance") continue;
    // The shipped config of that release lay in another installation, which may be gone.
    const mayBeShipped = basename(config) === basename(SHIPPED_CONFIG);
    if (!existsSync(config)) return mayBeShipped ? undefined : { config, folder: projectFolderOf(config), ejected: [] };
    const project = projectOf(config);
    return mayBeShipped && haveSameText(config, SHIPPED_CONFIG) ? { ...project, config: null } : project;
  }
  return undefined;
}

async function rememberedProject(warehouse: string): Promise<Project | undefined> {
  const file = recordOf(warehouse);
  if (!existsSync(file)) return projectInHistory(warehouse);
  try {
    const { version, config, folder, ejected } = JSON.parse(readFileSync(file, "utf8"));
    if (version === 1) return { config, folder, ejected: [...ejected] };
  } catch {
    // The message below covers this too.
  }
  throw new UsageError(`${file} is damaged or from a newer athenafarm. Upgrade, or delete that file.`);
}

/** A project is still the same one after a move, and so is an exact copy of it. */
function isSameProject(known: Project, chosen: Project): boolean {
  if (known.config === null || known.config === chosen.config) return true;
  if (chosen.config === null || relative(known.folder, known.config) !== relative(chosen.folder, chosen.config))
    return false;
  if (!existsSync(known.config)) return true;
  const [knownSql, chosenSql] = [known.folder, chosen.folder].map(readProjectFiles);
  return haveSameText(known.config, chosen.config) && isDeepStrictEqual(knownSql, chosenSql);
}

/** Refuses a config that the command fell back on in place of the warehouse's own, and a project without its models. */
export async function requireOwnProject(
  warehouse: string,
  { file, isNamed }: { readonly file: string; readonly isNamed: boolean },
): Promise<void> {
  const [known, chosen] = [await rememberedProject(warehouse), projectOf(file)];
  if (!known) return;
  const flag = (config: string): string => shellCommand(["--config", config]);
  if (known.config !== null && !isNamed && !isSameProject(known, chosen)) {
    const fix = existsSync(known.config)
      ? `Add ${flag(known.config)}.`
      : "Its config is no longer there, so give the new place with --config FILE.";
    throw new UsageError(
      `The warehouse ${warehouse} runs with ${known.config}, but this command would use ` +
        `${chosen.config ?? "athenafarm's default config"}. ${fix} ` +
        `To change the warehouse to that other config, run Main once with ${flag(resolve(file))}.`,
    );
  }
  const missing = known.ejected.filter((path) => !chosen.ejected.includes(path));
  const models = join(chosen.folder, "models");
  if (known.folder === chosen.folder || missing.length === 0 || (isNamed && existsSync(models))) return;
  const back = known.config === null ? `Run the command in ${known.folder}` : `Give ${flag(known.config)}`;
  throw new UsageError(
    `The warehouse ${warehouse} runs with ${missing.join(", ")} of ${known.folder}, which this command would not ` +
      `find in ${chosen.folder}. ${back}, or copy that project's models to ${models}. To go back to the shipped ` +
      `models, make that folder, leave it empty, and run Main once with ${flag(resolve(file))}.`,
  );
}

/** The caller must hold the warehouse's lock. It never rejects: on a full disk, the run's own error is the one to show. */
export async function rememberProject(warehouse: string, configFile: string): Promise<void> {
  const file = recordOf(warehouse);
  await writeFile(`${file}.draft`, JSON.stringify({ version: 1, ...projectOf(configFile) }))
    .then(() => rename(`${file}.draft`, file))
    .catch(() => undefined);
}
