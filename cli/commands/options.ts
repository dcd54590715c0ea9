/** The options and help texts that several commands share. */
import { ENGINE_CHOICES } from "../../common/pipeline/engines";

export const LANDING_OPTION = ["--landing <dir>", "the landing zone: the folder of the sources' files"] as const;

export const WAREHOUSE_OPTION = [
  "--warehouse <dir>",
  "the folder of the Iceberg tables, and of the runs' reports and logs",
] as const;

export const PG_OPTION = [
  "--pg <url>",
  "PostgreSQL, as postgresql://user@host:port/database; the password may be in PGPASSWORD",
] as const;

export const CONFIG_OPTION = [
  "--config <file>",
  "the config to use (default: config/dev.json, or config/$ATHENAFARM_ENV.json)",
] as const;

export const AWS_OPTION = [
  "--env <name>",
  "work on AWS, in the deployment of config/<name>.json, instead of on this machine",
] as const;

export const ENV_CONFIG_OPTION = [
  "--env <name>",
  "use config/<name>.json. The work is still done on this machine",
] as const;

export const ENGINE_OPTION = [
  "--engine <name>",
  `what runs the SQL, one of ${ENGINE_CHOICES.join(", ")} (default: the config's engine)`,
] as const;

/** The last paragraph of a command's help. */
export function examples(...lines: string[]): string {
  return ["\nExamples:", ...lines.map((line) => `  athenafarm ${line}`)].join("\n");
}
