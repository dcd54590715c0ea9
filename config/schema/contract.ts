import { z } from "zod";
import { contract as shipped } from "../../glue/athenafarm/farm/config.json";
import { text } from "./infrastructure";
import { belowLanding, textOrNumber } from "./job-settings";

/** A name that means the same to Spark, DuckDB, Athena and PostgreSQL. */
export const SQL_NAME = /^[a-z][a-z0-9_]{0,62}$/;

/** An object with the keys of a shipped table, each of them optional. */
function sameKeys<Value, Schema extends z.ZodType>(table: Record<string, Value>, schemaOf: (value: Value) => Schema) {
  return z.strictObject(
    Object.fromEntries(Object.entries(table).map(([key, value]) => [key, schemaOf(value).optional()])),
  );
}

const changeColumns = z
  .strictObject({
    column: text.describe("The operation column. Those of DMS, ODP and other known tools are found without this."),
    delete: z.array(textOrNumber).min(1).describe("The codes that delete a row. Default: D. * is any unlisted code."),
    write: z.array(textOrNumber).describe("Further codes that write a row, beside the usual ones such as I and U."),
    before: z.array(textOrNumber).describe("The codes of a row as it was before an update."),
    order: z.array(text).describe("The columns that order the changes of one key."),
  })
  .partial();

export const NAME_RULE = "must start with a letter, and have only lower-case letters, digits and _, at most 63 in all";
const columnName = z.string().regex(SQL_NAME, NAME_RULE);

const KIND_PATTERNS: Record<string, string> = {
  "number:DIGITS": "number:[1-9]\\d?",
  "decimal(P,S)": "decimal\\((?:[1-9]|[12]\\d|3[0-8]),(?:\\d|[1-3]\\d)\\)",
};

function hasRoomForItsDecimals(kind: string): boolean {
  const [precision = 0, scale = 0] = kind.startsWith("decimal(") ? (kind.match(/\d+/g) ?? []).map(Number) : [];
  return scale <= precision;
}

/** `number:7` is a number that is padded with zeros to seven digits. */
function columnsOf(...kinds: string[]) {
  const pattern = new RegExp(`^(${kinds.map((kind) => KIND_PATTERNS[kind] ?? kind).join("|")})$`);
  const sizes = kinds.includes("decimal(P,S)") ? ". P is at most 38, and no space follows the comma" : "";
  const rule = `must be one of ${kinds.join(", ")}${sizes}`;
  const kind = z
    .string(rule)
    .regex(pattern, rule)
    .refine(hasRoomForItsDecimals, "has more decimals than digits. In decimal(9,2), 2 of the 9 digits are decimals");
  return z.record(columnName, kind).describe(`As {"name": "type"}, added to the shipped columns. A type ${rule}.`);
}

const NUMBER_KINDS = ["integer", "decimal", "decimal(P,S)", "double"];
const SOURCE_KINDS = ["text", "code", "id", "number:DIGITS", "guid", ...NUMBER_KINDS, "boolean", "date", "stamp"];

const sapTable = z
  .strictObject({
    key: z.array(text).min(1).describe("The columns that identify a row."),
    nullableKey: z.array(text).describe("Those of the key that may be NULL."),
    columns: columnsOf(...SOURCE_KINDS),
    folder: belowLanding.describe("The table's folder below the landing zone. Default: the table's name."),
    rename: z.record(text, text).describe('As {"name in the files": "name in the contract"}, in any letter case.'),
    omit: z.array(text).describe("Columns of the files that are not copied into the raw table."),
    delivery: z
      .enum(["whole", "additive"])
      .describe("whole: only the newest delivery counts. additive: each file adds to those before it."),
    changes: z
      .union([z.literal(false), changeColumns], {
        error: "must be false, or an object with column, delete, write, before or order",
      })
      .describe("How change files mark their rows. false: no column holds operations."),
  })
  .partial();

const referenceTable = z
  .strictObject({
    key: z.array(text).length(1, "must list one column. If the key has several, read a view that joins them into one"),
    columns: columnsOf(...SOURCE_KINDS),
  })
  .partial();

const goldTable = z.strictObject({ columns: columnsOf("text", "integer", "decimal", "date") }).partial();

/** The shipped tables are listed so that an editor offers them. Any other name is a new source. */
function sources<Table extends z.ZodType>(tables: object, table: Table) {
  return sameKeys({ ...tables }, () => table).catchall(table);
}

function codeTable(codes: object): z.ZodType {
  const meaning = Object.values(codes).every(Number.isInteger) ? z.int() : text;
  return z.record(z.string().regex(/^[^\sa-z]+$/, "must be a code in upper case"), meaning);
}

/** Overrides of contract.json, which the jobs merge into it. */
export const contract = z
  .strictObject({
    postgres: z.strictObject({ schema: text, customerSchema: text, customerDatabase: text.nullable() }).partial(),
    sap: sources(shipped.sap, sapTable).describe("The tables in the landing zone. A new one needs key and columns."),
    reference: sources(shipped.reference, referenceTable).describe(
      "The tables that are copied from PostgreSQL. A new one needs key and columns.",
    ),
    gold: sameKeys(shipped.gold, () => goldTable).describe("Further columns, which an ejected model must select."),
    codes: sameKeys<object, z.ZodType>(shipped.codes, codeTable).describe(
      "A table given here replaces the shipped one.",
    ),
  })
  .partial();
