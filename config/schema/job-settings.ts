import { z } from "zod";
import defaults from "../../glue/athenafarm/settings.json";
import { SHIPPED } from "../../common/pipeline/shipped";
import { count, s3Uri, text } from "./infrastructure";

const percent = z.number().min(0).max(100);
const amount = z.number().min(0);

/** A code such as a client, which people write with or without quotes. The jobs always get text. */
export const textOrNumber = z
  .union([text, z.int().min(0)], { error: "must be text or a whole number" })
  .transform(String);

/** A path below the landing zone. The jobs get it with single forward slashes, and none at either end. */
export const belowLanding = z
  .string()
  .refine((path) => !/^[a-z0-9]+:[/\\]/i.test(path), 'must be a path below the landing zone, such as "exports/ORDERS"')
  .transform((path) => path.split(/[/\\]/).filter((part) => part !== "" && part !== "."))
  .refine((parts) => parts.length > 0, "must name something below the landing zone, not the zone itself")
  .refine((parts) => !parts.includes(".."), 'must stay within the landing zone, so it cannot hold ".."')
  .transform((parts) => parts.join("/"));

export const latest = z
  .array(
    z
      .string()
      .toLowerCase()
      .regex(/^(_file|[a-z][a-z0-9_]{0,62})$/, "must be a column, or _file"),
  )
  .describe("Of several rows with one key, that with the greatest values here wins. _file is the order of the files.");

/** The jobs apply the defaults of settings.json themselves, so the schema only shows them to editors. */
function overrides<Shape extends Record<keyof Values, z.ZodType>, Values extends object>(values: Values, shape: Shape) {
  const hinted = Object.entries<z.ZodType>(shape).map(([key, type]) => [
    key,
    type.meta({ ...type.meta(), default: values[key as keyof Values] }),
  ]);
  return z
    .strictObject(Object.fromEntries(hinted) as Shape)
    .partial()
    .optional();
}

export const settings = {
  rds: overrides(defaults.rds, {
    onRemoved: z
      .enum(["deactivate", "delete", "keep"])
      .describe("What the sync does in PostgreSQL to a row that has left gold."),
    fullLoad: z
      .enum(["merge", "truncate"])
      .describe(
        "With truncate, a full load first empties each target that has an id and refills it from all of gold, which renumbers its rows.",
      ),
    syncClosedYears: z
      .boolean()
      .describe("Whether the sync sends what changed in a closed period since its last sync."),
    maxConnections: count.describe("The most connections that one job opens."),
    lockTimeoutSeconds: count.describe("How long a job waits for a lock. See docs/on-call.md#locks-in-postgresql."),
    statementTimeoutSeconds: count.describe("How long one statement may take."),
    caBundle: z
      .union([s3Uri, z.null()])
      .describe("The CA certificates, in S3, that verify PostgreSQL on AWS. Default: those of RDS."),
  }).describe("How the jobs use PostgreSQL. See docs/data-rules.md#the-sync."),
  guards: overrides(defaults.guards, {
    minRows: z.int().min(0).describe("The guards ignore fewer rows than this."),
    rowLossPercent: percent.describe("The share of its keys that a table may lose in one run."),
    syncChangePercent: percent.describe("The share of a target's rows that one sync may update or remove."),
    rejectRisePoints: percent.describe("By how many points the share of rejects may rise."),
  }).describe("The limits at which a run stops. See docs/data-rules.md#guards."),
  landing: overrides(defaults.landing, {
    marker: z
      .union([z.string().regex(/^[^/]+$/, "must be a file name, with no folder"), z.literal(false), z.null()], {
        error: "must be a file name with no folder, or false",
      })
      .describe("The file that completes a delivery. Default: _SUCCESS, where there is one. false waits for none."),
    waitMinutes: amount.describe(
      "How long a run waits for the marker. The ingest's default timeout grows with this and settleMinutes.",
    ),
    settleMinutes: amount.describe("How long a scheduled run wants the files to have been left alone."),
    staleAfterHours: amount.describe("A run warns of each table whose newest file is older."),
    client: textOrNumber.nullable().describe("The SAP client to load. Rows of other clients are left out and counted."),
    dateOrder: z.enum(["month-first", "day-first"]).nullable().describe("How to read a date such as 03/04/2026."),
    decimalMark: z
      .enum([".", ","])
      .nullable()
      .describe("How to read a number such as 25.000, if its column's other values do not tell."),
    nullText: text.nullable().describe('The word that stands for no value in text files, such as "NULL".'),
    latest: latest.describe(`${latest.description} The shipped project sets ${SHIPPED.landing.latest.join(", ")}.`),
    exclude: z
      .array(belowLanding)
      .describe("Files or folders below the landing zone that are not read. * matches any text."),
  }).describe("How the delivered files are read. See docs/deliveries.md and docs/files.md."),
  maintenance: overrides(defaults.maintenance, {
    snapshotRetentionHours: amount.describe("Maintenance expires older Iceberg snapshots."),
    goldMinSnapshots: count.describe("Maintenance keeps at least this many snapshots of each gold table."),
    orphanAgeHours: z
      .number()
      .gt(24)
      .describe("Maintenance deletes older files that no table refers to. The age must be above every job's timeout."),
  }).describe("What the state machine Maintenance clears away."),
  history: overrides(defaults.history, {
    keepYears: z.number().gt(0).max(1000).nullable().describe("Maintenance drops older history. Default: all is kept."),
  }).describe("What gold remembers. See docs/history.md."),
};
