import type { Job } from "../../common/pipeline/jobs";
import { STATE_FOLDER } from "../../common/pipeline/report";
import { s3Place } from "../places";
import { allow, type Grants, type Statement } from "./grants";

// Each folder gets its own statement, since each may lie in another bucket.
function folders(grants: Grants, read: readonly string[], written: readonly (string | undefined)[]): Statement[] {
  const outputs = written.flatMap((uri) => (uri ? [s3Place(uri)] : []));
  return [
    ...read.flatMap((uri) => grants.readFolders([s3Place(uri)])),
    ...outputs.flatMap((output) => grants.list([output.at("*")])),
    ...grants.writeFolders(outputs),
  ];
}

/** Grants a job what its declaration in `ownTables` names. */
export function otherJobStatements(grants: Grants, job: Job): Statement[] {
  const { extract, consolidate, curate } = grants.config.ownTables;
  const glue = (resource: string): string => grants.places.arn("glue", resource);
  if (job.declaredBy === "curate" && curate) {
    const state = grants.places.warehouse.at(STATE_FOLDER);
    const checkpoint = state.at(`checkpoints/${job.name}.json`);
    return [
      ...folders(grants, [curate.sourcePath], []),
      // Saving a checkpoint looks for its tables' change logs.
      ...grants.list([checkpoint, state.at(`changes/${grants.names.database("curated")}.*`)]),
      ...grants.objects(["s3:GetObject", "s3:PutObject"], [checkpoint]),
    ];
  }
  if (job.declaredBy === "consolidate" && consolidate) {
    const { sourcePath, outputPath, catalog } = consolidate;
    const table = catalog && ["catalog", `database/${catalog.database}`, `table/${catalog.database}/${catalog.table}`];
    return [...folders(grants, [sourcePath], [outputPath]), ...allow(["glue:GetTable"], (table ?? []).map(glue))];
  }
  if (job.declaredBy !== "extract" || !extract) return [];
  const targets = Object.values(extract.targets ?? {});
  const jars = targets.flatMap(({ driverJar }) => (driverJar ? [s3Place(driverJar)] : []));
  return [
    ...folders(grants, [], [extract.outputPath, extract.uploadPath]),
    ...grants.objects(["s3:GetObject"], jars),
    // The job looks for its files of predicates.
    ...grants.list([grants.places.code.at("*")]),
    ...grants.secrets([...targets.map(({ secretId }) => secretId), extract.github?.tokenSecretId]),
    ...allow(["glue:StartCrawler", "glue:GetCrawler"], [extract.crawler && glue(`crawler/${extract.crawler}`)]),
  ];
}

/** Extract-Tables falls back on the pipeline's login only where its targets name no other. */
export function usesPipelineSecret({ config }: Grants, job: Job): boolean {
  const { prod = {}, ...others } = config.ownTables.extract?.targets ?? {};
  return !job.declaredBy || [prod, ...Object.values(others)].some(({ secretId, jdbcUrl }) => !secretId && !jdbcUrl);
}
