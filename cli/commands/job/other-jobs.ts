import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { UsageError } from "../../../common/errors";
import { cacheFolder } from "../../../common/paths";
import type { Job } from "../../../common/pipeline/jobs";
import { PASSWORD_IN_URL } from "../../../config/schema/other-jobs";

/** Refuses what one of the other jobs cannot do on this machine, before Spark starts. */
export function checkOtherJob(job: Job, given: Readonly<Record<string, string>>, pg?: string): void {
  const needed = job.declaredBy === "curate" ? "--SOURCE_PATH" : "--OUTPUT_PATH";
  if (!given[needed]) throw new UsageError(`${job.name} needs ${needed} DIR.`);
  for (const flag of ["--SOURCE_PATH", "--OUTPUT_PATH"].filter((flag) => given[flag]?.startsWith("s3://"))) {
    throw new UsageError(`${flag} must be a folder on this machine. For a run on AWS, give --env and no path.`);
  }
  const { "--jdbc-url": url, "--driver-jar": jar, "--extract_target": target = "prod" } = given;
  if (PASSWORD_IN_URL.test(url ?? "")) {
    throw new UsageError("--jdbc-url holds a password, which would be logged. Set ATHENAFARM_JDBC_PASSWORD instead.");
  }
  if (jar && !existsSync(jar)) throw new UsageError(`There is no file ${jar}. Check --driver-jar.`);
  if ([pg, url, target !== "prod"].filter(Boolean).length > 1) {
    throw new UsageError("--pg, --jdbc-url and --extract-target each name the database. Give one.");
  }
}

/**
 * A job that writes plain files has no warehouse, but needs a folder for its lock, log and report.
 * Each output path gets its own in the cache, so that those files do not lie among the data.
 */
export function warehouseFor(output: string): string {
  return join(cacheFolder(), "jobs", createHash("sha256").update(resolve(output)).digest("hex").slice(0, 16));
}
