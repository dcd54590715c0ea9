import { z } from "zod";
import { SHIPPED } from "../../common/pipeline/shipped";
import { text } from "./infrastructure";
import { belowLanding, latest, textOrNumber } from "./job-settings";

/** A name that means the same to Spark, DuckDB, Athena and PostgreSQL. */
export const SQL_NAME = /^[a-z][a-z0-9_]{0,62}$/;

const changeColumns = z
  .strictObject({
    column: text.describe("The operation column. Those of DMS, ODP and other known tools are found without this."),
    delete: z.array(textOrNumber).min(1).describe("The codes that delete a row. Default: D. * is any unlisted code."),
    write: z.array(textOrNumber).describe("Further codes that write a row, beside the usual ones such as I and U."),
    before: z.array(textOrNumber).describe("The codes of a row as it was before an update."),
    order: z.array(text).describe("The columns that order the changes of one key."),
  })
  .partial();

const NAME_RULE = "must start with a letter, and have only lower-case letters, digits and _, at most 63 in all";
export const sqlName = z.string().regex(SQL_NAME, NAME_RULE);
/** A column that the config refers to, in any letter case. */
export const givenColumn = z.string().toLowerCase().pipe(sqlName);
export const columnList = z
  .array(givenColumn)
  .refine((names) => new Set(names).size === names.length, "must name each column once");

const KIND_PATTERNS: Record<string, string> = {
  "code:TABLE": "code:[a-z][a-z0-9_]*",
  "number:DIGITS": "number:[1-9]\\d?",
  "decimal(P,S)": "decimal\\((?:[1-9]|[12]\\d|3[0-8]),(?:\\d|[1-3]\\d)\\)",
};

function hasRoomForItsDecimals(kind: string): boolean {
  const [precision = 0, scale = 0] = kind.startsWith("decimal(") ? (kind.match(/\d+/g) ?? []).map(Number) : [];
  return scale <= precision;
}

/** `number:7` is a number that is padded with zeros to seven digits, and `code:TABLE` a code of `codes.TABLE`. */
function columnsOf(...kinds: string[]) {
  const pattern = new RegExp(`^(${kinds.map((kind) => KIND_PATTERNS[kind] ?? kind).join("|")})$`);
  const sizes = kinds.includes("decimal(P,S)") ? ". P is at most 38, and no space follows the comma" : "";
  const rule = `must be one of ${kinds.join(", ")}${sizes}`;
  const kind = z
    .string(rule)
    .regex(pattern, rule)
    .refine(hasRoomForItsDecimals, "has more decimals than digits. In decimal(9,2), 2 of the 9 digits are decimals");
  return z.record(sqlName, kind).describe(`As {"name": "type"}, added to the shipped columns. A type ${rule}.`);
}

const STORED_KINDS = ["integer", "decimal", "decimal(P,S)", "double", "boolean", "date", "stamp"];
const SOURCE_KINDS = ["text", "code", "code:TABLE", "id", "number:DIGITS", "guid", ...STORED_KINDS];

const sapTable = z
  .strictObject({
    key: z.array(text).min(1).describe("The columns that identify a row."),
    nullableKey: z.array(text).describe("Those of the key that may be NULL."),
    columns: columnsOf(...SOURCE_KINDS),
    latest,
    synonyms: z.record(sqlName, z.array(text)).describe("For each column, other names that `doctor` may guess from."),
    folder: belowLanding.describe(
      "The table's folder below the landing zone. No two tables share one. Default: the table's name.",
    ),
    rename: z
      .record(text, text)
      .describe(
        'As {"name in the files": "name in the contract"}, in any letter case. It may not give two columns one name, take away a column that the table needs, or look like a misspelling of one.',
      ),
    omit: z.array(text).describe("Columns of the files that are not copied into the raw table."),
    delivery: z
      .enum(["whole", "additive"])
      .describe("whole: only the newest delivery counts. additive: each file adds to those before it."),
    changes: z
      .union([z.literal(false), changeColumns], {
        error: "must be false, or an object with column, delete, write, before or order",
      })
      .describe(
        "How change files mark their rows. false: no column holds operations. See docs/change-files.md#other-tools.",
      ),
  })
  .partial();

const referenceTable = z
  .strictObject({
    key: z.array(text).min(1).describe("The columns that identify a row."),
    columns: columnsOf(...SOURCE_KINDS),
    schema: text.describe("The table's schema. Default: contract.postgres.schema."),
    database: text.nullable().describe("Another database on the same server. Default: that of the login."),
  })
  .partial();

const goldTable = z
  .strictObject({
    columns: columnsOf("text", ...STORED_KINDS),
    unsourced: columnList.describe("Those of the columns that no SQL gives yet. They stay NULL, and are not synced."),
  })
  .partial();

/** The shipped tables are listed so that an editor offers them. Any other name is a new one. */
function tables<Table extends z.ZodType>(
  shipped: object,
  table: Table,
): z.ZodType<Record<string, z.output<Table>>, Record<string, z.input<Table>>> {
  const offered = Object.fromEntries(Object.keys(shipped).map((name) => [name, table.optional()]));
  return z.strictObject(offered).catchall(table) as never;
}

const codeTable = z
  .record(
    z.string().regex(/^[^\sa-z]+$/, "must be a code in upper case"),
    z.union([z.int(), text], { error: "must be a whole number or text" }),
  )
  .describe('As {"CODE": VALUE}.');

const { postgres, sap, reference, gold, codes } = SHIPPED.contract;

/** The jobs merge it into the contract of the shipped project. */
export const contract = z
  .strictObject({
    postgres: z
      .strictObject({
        schema: text.describe(`The schema of the reference tables and targets. Shipped: ${postgres.schema}.`),
        customerSchema: text.describe(`The schema of the shipped customers. Default: ${postgres.customerSchema}.`),
        customerDatabase: text.nullable().describe("Their database, if it is another on the same server."),
      })
      .partial()
      .describe("Where PostgreSQL's tables are."),
    sap: tables(sap, sapTable).describe("The tables in the landing zone. A new one needs key and columns."),
    reference: tables(reference, referenceTable).describe(
      "The tables that are copied from PostgreSQL. A new one needs key and columns.",
    ),
    gold: tables(gold, goldTable).describe("A model's columns and their types, which its SQL must select."),
    codes: tables(codes, codeTable).describe("What each code stands for. A table given here replaces a shipped one."),
    reasons: z.record(text, text).describe("What each reason of a reject means."),
  })
  .partial();
