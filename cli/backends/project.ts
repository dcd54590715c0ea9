/** Calls to the Operate job that need only the project's files: no warehouse, no database and no AWS. */
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { UsageError } from "../../common/errors";
import { cacheFolder, packagePath } from "../../common/paths";
import type { ProjectActions } from "../../common/pipeline/answers";
import type { EngineChoice } from "../../common/pipeline/engines";
import { type JobReport, reportsFolder, STATE_FOLDER } from "../../common/pipeline/report";
import { projectSettings } from "../../config/declared";
import { requireDeclaredFiles } from "../../config/models";
import { projectFolderOf, readProjectFiles } from "../../config/project";
import type { ChosenConfig } from "../../local/runner";
import { ensureSpark } from "../../local/setup/tools";
import { Worker } from "../../local/worker";

export interface ProjectFlags {
  readonly config?: string;
  readonly env?: string;
  readonly engine?: EngineChoice;
}

const RUN_ID = "last";

export async function askProject<Action extends keyof ProjectActions>(
  { config, file }: ChosenConfig,
  action: Action,
  request: ProjectActions[Action]["request"],
  engine = config.engine,
): Promise<ProjectActions[Action]["answer"]> {
  const project = projectFolderOf(file);
  const files = readProjectFiles(project);
  requireDeclaredFiles(config, files, project);
  // The job gets a warehouse that has no tables. It keeps the SQL's translations there, which saves the next call seconds.
  const warehouse = join(cacheFolder(), "projects", createHash("sha256").update(project).digest("hex").slice(0, 16));
  const [logFile, filesCopy] = [join(warehouse, "log"), join(warehouse, "files.json")];
  const reportFile = join(warehouse, reportsFolder(RUN_ID), "Operate", `${RUN_ID}.json`);
  const given = {
    "--env": config.deployEnv,
    "--iceberg_warehouse": warehouse,
    "--run_id": RUN_ID,
    "--JOB_RUN_ID": RUN_ID,
    "--settings": JSON.stringify(projectSettings(config)),
    "--contract": JSON.stringify(config.contract ?? {}),
    "--project_files": filesCopy,
    "--engine": engine ?? "auto",
    "--action": action,
    "--request": JSON.stringify(request),
  };
  mkdirSync(join(warehouse, STATE_FOLDER), { recursive: true, mode: 0o700 });
  rmSync(logFile, { force: true });
  const worker = new Worker({ tools: await ensureSpark(), warehouse, logFile, engine });
  try {
    await worker.locked;
    writeFileSync(filesCopy, JSON.stringify(files));
    rmSync(reportFile, { force: true });
    const raised = await worker.run(RUN_ID, packagePath("glue", "jobs", "Operate.py"), Object.entries(given).flat());
    const { error, answer }: Partial<JobReport> = existsSync(reportFile)
      ? JSON.parse(readFileSync(reportFile, "utf8"))
      : {};
    if (error?.kind === "input") throw new UsageError(error.message);
    if (raised) throw new Error(`${error?.message ?? raised} Log: ${logFile}`);
    return answer as ProjectActions[Action]["answer"];
  } finally {
    await worker.stop();
  }
}
