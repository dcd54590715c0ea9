import type { Job } from "../common/pipeline/jobs";
import { namesOf } from "./names";
import type { Config } from "./schema";

type Arguments = Record<string, string | undefined>;

/** The Glue arguments that follow from a job's declaration. */
export function otherJobArguments({ ownTables }: Config, job: Job): Arguments {
  const { extract, consolidate, curate } = ownTables;
  if (job.declaredBy === "extract") return { "--OUTPUT_PATH": extract?.outputPath };
  if (job.declaredBy === "curate") {
    return { "--SOURCE_PATH": curate?.sourcePath, "--REQUIRED_FIELDS": curate?.requiredFields?.join() };
  }
  if (job.declaredBy !== "consolidate" || !consolidate) return {};
  return {
    "--SOURCE_PATH": consolidate.catalog ? undefined : consolidate.sourcePath,
    "--SOURCE_DATABASE": consolidate.catalog?.database,
    "--SOURCE_TABLE": consolidate.catalog?.table,
    "--OUTPUT_PATH": consolidate.outputPath,
    "--KEY_COLUMNS": consolidate.keyColumns.join(),
    "--ORDER_COLUMNS": consolidate.orderColumns?.join(),
    "--ALLOW_UNKNOWN_ORDER": consolidate.allowUnknownOrder?.toString(),
    "--OUTPUT_FILE_COUNT": consolidate.outputFileCount?.toString(),
    "--COMPRESSION_CODEC": consolidate.compressionCodec,
  };
}

/** Where --upload-logs writes. */
export function batchLogGroup(config: Config): string {
  return `${namesOf(config).jobLogs("Extract-Tables")}/batches`;
}

/** What is wrong between the keys of `ownTables`. */
export function otherJobConflicts({ ownTables: { extract, consolidate } }: Config): string[] {
  const needs = { uploadData: "uploadPath", runGlueCrawler: "crawler", runGithubWorkflow: "github" } as const;
  const unmet = (Object.keys(needs) as (keyof typeof needs)[]).filter(
    (step) => extract?.[step] && !extract[needs[step]],
  );
  const folder = (uri: string): string => uri.replace(/\/?$/, "/");
  // The job may delete below its output.
  const isExposed = consolidate && folder(consolidate.sourcePath).startsWith(folder(consolidate.outputPath));
  return [
    ...unmet.map((step) => `ownTables.extract.${step} needs ownTables.extract.${needs[step]}. Add it.`),
    ...(isExposed ? ["ownTables.consolidate.sourcePath lies within outputPath. Give each a folder of its own."] : []),
  ];
}
