import { z } from "zod";
import defaults from "../../glue/athenafarm/settings.json";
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
    onRemoved: z.enum(["deactivate", "delete", "keep"]).describe("What the sync does to a row that left gold."),
    fullLoad: z.enum(["merge", "truncate"]).describe("truncate empties the targets on a full load and renumbers rows."),
    syncClosedYears: z
      .boolean()
      .describe("Whether the sync sends what changed in a closed period since its last sync."),
    maxConnections: count,
    lockTimeoutSeconds: count,
    statementTimeoutSeconds: count,
    caBundle: z
      .union([s3Uri, z.null()])
      .describe("The CA certificates, in S3, that verify PostgreSQL on AWS. Default: those of RDS."),
  }),
  guards: overrides(defaults.guards, {
    minRows: z.int().min(0).describe("Smaller tables are not guarded."),
    rowLossPercent: percent,
    syncChangePercent: percent,
    rejectRisePoints: percent,
  }),
  landing: overrides(defaults.landing, {
    marker: z
      .union([z.string().regex(/^[^/]+$/, "must be a file name, with no folder"), z.literal(false), z.null()], {
        error: "must be a file name with no folder, or false",
      })
      .describe("The file that completes a delivery. Default: _SUCCESS, where there is one. false waits for none."),
    waitMinutes: amount,
    settleMinutes: amount.describe("How long a scheduled run wants the files to have been left alone."),
    staleAfterHours: amount,
    client: textOrNumber.nullable().describe("The SAP client to load. Rows of other clients are left out and counted."),
    dateOrder: z.enum(["month-first", "day-first"]).nullable().describe("How to read a date such as 03/04/2026."),
    decimalMark: z.enum([".", ","]).nullable().describe("How to read a number such as 25.000."),
    nullText: text.nullable().describe('The word that stands for no value in text files, such as "NULL".'),
    latest,
    exclude: z
      .array(belowLanding)
      .describe("Files or folders below the landing zone that are not read. * matches any text."),
  }),
  maintenance: overrides(defaults.maintenance, {
    snapshotRetentionHours: amount,
    goldMinSnapshots: count,
    orphanAgeHours: z.number().gt(24).describe("Iceberg refuses 24 hours or less."),
  }),
  history: overrides(defaults.history, {
    keepYears: z.number().gt(0).max(1000).nullable().describe("Maintenance drops older history. Default: all is kept."),
  }),
};
