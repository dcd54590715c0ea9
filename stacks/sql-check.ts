/** Refuses SQL for which the first night would stop, with the jobs' own parser. It needs no Java and no Python. */
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { UsageError } from "../common/errors";
import { cacheFolder, packagePath } from "../common/paths";
import { type Wheel, WHEELS } from "../common/pipeline/wheels";
import { projectSettings } from "../config/declared";
import { checksOf } from "../config/models";
import type { ProjectFiles } from "../config/project";
import type { Config } from "../config/schema";
import { jobPackage } from "./bundles";
import { hashOf } from "./code";
import type { SqlCheckRequest } from "./sql-check-process";
import { fetchWheel } from "./wheels";

const SQLGLOT = WHEELS.find(({ name }) => name === "sqlglot") as Wheel;

function mistakesIn(request: SqlCheckRequest): string[] {
  // A synth is synchronous, and Pyodide's start is not, so it gets a process of its own.
  const program = ["--require", packagePath("bin", "build.js"), packagePath("dist", "stacks", "sql-check-process.js")];
  return JSON.parse(execFileSync(process.execPath, program, { input: JSON.stringify(request), encoding: "utf8" }));
}

/** It takes a few seconds, so the cache notes what has passed. */
export function checkSql(config: Config, files: ProjectFiles): void {
  if (checksOf(config).length === 0 && !Object.keys(files).some((path) => path.startsWith("models/"))) return;
  const request = {
    library: Buffer.from(jobPackage()).toString("base64"),
    sqlglot: fetchWheel(SQLGLOT),
    settings: projectSettings(config),
    contract: config.contract ?? {},
    files,
  };
  const passed = join(cacheFolder(), "checked-sql", hashOf(Buffer.from(JSON.stringify(request))));
  if (existsSync(passed)) return;
  const mistakes = mistakesIn(request);
  if (mistakes.length > 0) throw new UsageError(mistakes.join("\n"));
  try {
    mkdirSync(dirname(passed), { recursive: true });
    writeFileSync(passed, "");
  } catch {
    // With ATHENAFARM_WHEELS a synth needs no cache that it may write.
  }
}
