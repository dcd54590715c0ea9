import { dirname, relative, resolve } from "node:path";
import { UsageError } from "../../common/errors";
import { hasFileSources, usesPostgres } from "../../config/declared";
import { findConfigFile, loadConfigFile } from "../../config/load";
import { SHIPPED_CONFIG } from "../../config/project";
import type { Config } from "../../config/schema";
import type { ChosenConfig } from "../../local/runner";
import type { BackendFlags } from "./backend";

/** A config names its crontab from the project's folder, which is the one above the config's own. */
function withCrontabInProject(config: Config, file: string): Config {
  const { crontab } = config.scheduler;
  if (crontab === undefined) return config;
  const fromHere = relative(".", resolve(dirname(file), "..", crontab));
  return { ...config, scheduler: { ...config.scheduler, crontab: fromHere } };
}

/** Reads the file of --config, or config/NAME.json for --env, or else the default config. */
export function chooseConfig({ config: named, env }: Pick<BackendFlags, "config" | "env">): ChosenConfig {
  if (named === undefined) {
    const file = findConfigFile(env);
    return { file, config: loadConfigFile(file), isNamed: false };
  }
  if (env !== undefined) throw new UsageError("--env and --config each name a config. Give only one of them.");
  if (named === "") throw new UsageError("--config is empty. Give the path of a file, such as config/prod.json.");
  return { file: named, config: withCrontabInProject(loadConfigFile(named), named), isNamed: true };
}

/** The flags that a local run of Main needs for this project, besides --warehouse. */
export function sourceFlagsOf(config: Config): ("landing" | "pg")[] {
  return [...(hasFileSources(config) ? ["landing" as const] : []), ...(usesPostgres(config) ? ["pg" as const] : [])];
}

/** Like `chooseConfig`, and says on standard error which file that is. */
export function announceConfig(flags: Pick<BackendFlags, "config" | "env">): ChosenConfig {
  const chosen = chooseConfig(flags);
  const isShipped = !chosen.isNamed && chosen.file === SHIPPED_CONFIG;
  console.error(`Config: ${chosen.file}${isShipped ? " (athenafarm's default; choose another with --config)" : ""}`);
  return chosen;
}
