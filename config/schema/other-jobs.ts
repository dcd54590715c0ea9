import { z } from "zod";
import defaults from "../../glue/athenafarm/settings.json";
import { count, s3Uri, secretId, text } from "./infrastructure";

/** Glue logs its arguments, and a failure's message repeats the URL. */
export const PASSWORD_IN_URL = /(password|pwd)=|:\w+\/[^/@]+@|\/\/[^/@]*:[^/@]*@/i;

const name = z.string().regex(/^[\w.-]+$/, "must be letters, digits, _, - and .");
const columns = z.array(z.string().regex(/^[^,]+$/, "must be one name, with no comma")).min(1);
const year = z.int().min(0).max(9999).nullable().optional();
const types = z.record(text, text.describe("Such as bigint, decimal(12,2), double, date or string."));

const entry = z.strictObject({
  table_name: text.describe("As schema.table."),
  min_year: year.describe("Default: 1999. null: no first year; with no max_year either, no partition by year."),
  max_year: year.describe("Default: this year. null: as for min_year."),
  cur: z.array(text).min(1).nullable().optional().describe("Default: Y, N and D. null: no filter and no partition."),
  predicates_path: text.nullable().optional().describe("A file in config/, with one predicate a line. null: unsplit."),
  replace_layout: z.boolean().optional().describe("Remove files that are partitioned otherwise, with all their rows."),
  infinity_as_null: z.boolean().optional().describe("Write NULL for infinity, where the column's type has no room."),
});

const target = z.strictObject({
  secretId: secretId.optional().describe("A PostgreSQL login; with jdbcUrl, only its username and password."),
  jdbcUrl: z
    .string()
    .startsWith("jdbc:")
    .refine((url) => !PASSWORD_IN_URL.test(url), "must hold no password. Put that in the secret")
    .optional()
    .describe("The database, if it is not the secret's. It must hold no password."),
  driver: text.optional().describe("The driver's Java class."),
  driverJar: s3Uri.optional().describe("The driver's jar in S3."),
});

const extract = z.strictObject({
  outputPath: s3Uri.describe("Where the Parquet files go."),
  batches: z.record(name, z.record(text, entry)).optional().describe('A run that names none takes "default".'),
  targets: z.record(name, target).optional().describe('A run that names none takes "prod", else secretId.'),
  yearColumn: text
    .optional()
    .meta({ default: defaults.extract.yearColumn })
    .describe("The column that holds the year."),
  statusColumn: text
    .optional()
    .meta({ default: defaults.extract.statusColumn })
    .describe("The column that holds the status."),
  types: z
    .strictObject({
      default: types.describe("By the database's name for a type."),
      columns: types.describe("By a column's name. Wins over default."),
      tables: z.record(text, types).describe("By table, then column. Wins over both."),
    })
    .partial()
    .optional()
    .describe("Types to write in place of the database's own."),
  uploadPath: s3Uri.optional().describe("Where --upload-data copies the files."),
  crawler: text.optional().describe("The existing crawler that --run-glue-crawler starts."),
  github: z
    .strictObject({
      repository: z
        .string()
        .regex(/^[\w.-]+\/[\w.-]+$/, "must be owner/name")
        .describe("As owner/name."),
      workflow: text.describe("Its file's name."),
      ref: text.default("main").describe("Its branch or tag."),
      tokenSecretId: secretId.describe("Holds a token that may start it."),
      apiUrl: z
        .url({ protocol: /^https?$/ })
        .default("https://api.github.com")
        .describe("GitHub's API."),
    })
    .optional()
    .describe("The workflow that runGithubWorkflow starts."),
  uploadData: z.boolean().optional().describe("Replaces the same partitions below uploadPath."),
  runGlueCrawler: z.boolean().optional().describe("Starts the crawler if a file is new."),
  runGithubWorkflow: z.boolean().optional().describe("Then starts the workflow, unless anything failed."),
  uploadLogs: z.boolean().optional().describe("Sends each table's outcome to CloudWatch."),
});

const consolidate = z.strictObject({
  sourcePath: s3Uri.describe("Holds the YYYY/MM/DD folders. The job may read here and nowhere else."),
  catalog: z
    .strictObject({ database: text.describe("In Glue's catalog."), table: text.describe("Its name.") })
    .optional()
    .describe("A table located within sourcePath."),
  outputPath: s3Uri.describe("Where the consolidated files go."),
  keyColumns: columns.describe("The columns that identify a record."),
  orderColumns: columns
    .optional()
    .describe("The columns that tell which version is the latest. Default: updated_at, then event_timestamp."),
  allowUnknownOrder: z
    .boolean()
    .optional()
    .describe("Count an unreadable time as NULL, even if it decides a key's row."),
  outputFileCount: count.optional().describe("How many files to write. Default: 10."),
  compressionCodec: z.enum(["snappy", "gzip", "zstd", "lz4", "uncompressed"]).optional().describe("Default: snappy."),
});

const curate = z.strictObject({
  sourcePath: s3Uri.describe("The folder of the events' files."),
  requiredFields: columns.optional().describe("Of the envelope or the payload, beside the two keys and publish_time."),
});

export const otherJobs = z
  .strictObject({
    extract: extract.describe("The job Extract-Tables."),
    consolidate: consolidate.describe("The job Consolidate-Landing."),
    curate: curate.describe("The job Curate-Events."),
  })
  .partial();
