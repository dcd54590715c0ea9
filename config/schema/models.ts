import { z } from "zod";
import conventions from "../../glue/athenafarm/conventions.json";
import { columnList, givenColumn, sqlName } from "./contract";
import { text } from "./infrastructure";

const KEEP_RULE = 'must be a column, then perhaps ASC or DESC, and NULLS FIRST or NULLS LAST, as in "planted DESC"';

/** The jobs get the column in lower case and the rest in upper case, with single spaces. */
const keepTerm = z
  .string(KEEP_RULE)
  .refine((term) => /^\s*[a-z]\w{0,62}(\s+(asc|desc))?(\s+nulls\s+(first|last))?\s*$/i.test(term), KEEP_RULE)
  .transform((term) => {
    const [column = "", ...order] = term.trim().split(/\s+/);
    return [column.toLowerCase(), ...order.map((word) => word.toUpperCase())].join(" ");
  });

const rejects = z
  .strictObject({
    key: columnList.min(1, "must name at least one column").describe("The columns that tell the rejects apart."),
    columns: columnList.describe("What a reject shows beside its key and its reason. Default: all columns."),
    candidates: sqlName.describe("A view, each row of which must become a row or a reject."),
  })
  .partial();

const postgresSql = z.string("must be SQL, as text").trim().min(1, "must be SQL, as text");

const target = z
  .strictObject({
    table: z
      .string()
      .regex(/^([^."]{1,63}\.)?[^."]{1,63}$/, 'must be a table, such as "reporting.orders" or "orders"')
      .describe("As schema.table. Without a schema, it lies in contract.postgres.schema."),
    id: givenColumn.describe("A column that PostgreSQL fills, such as an identity."),
    keyIsUnique: z.boolean().describe("No key can occur in two periods, so a row in a wrong period is corrected."),
    scope: postgresSql.describe("A condition that selects the target's rows that are this model's."),
    deactivate: z
      .strictObject({
        set: z
          .record(sqlName, postgresSql)
          .refine((set) => Object.keys(set).length > 0, "must set at least one column")
          .describe(`As {"column": "SQL"}, such as {"status": "'I'"}.`),
        unless: postgresSql.describe("A condition that is true of a row that is inactive already."),
      })
      .partial()
      .describe("What happens to a row that left the model, in place of its deletion."),
    stamp: z
      .strictObject({
        operation: givenColumn.describe("Gets I or U."),
        time: givenColumn.describe("Gets the time of the sync."),
      })
      .partial()
      .describe("The target's columns that get the kind and the time of each write."),
  })
  .partial();

const targetName = z
  .string()
  .regex(/^[^."]{1,63}\.[^."]{1,63}$/, 'must be a schema and a table, such as "reporting.orders"');

/** Each key is optional here, since an entry may change part of a shipped model. config/models.ts asks for the rest. */
const model = z
  .strictObject({
    key: columnList.describe("The columns that tell the table's rows apart. Empty for a table of one row."),
    perPeriod: z
      .boolean()
      .describe("A run replaces only its period's rows. Default: true if the SQL uses :period and returns its column."),
    keep: z
      .array(keepTerm)
      .describe(
        'The order in which one of several rows with a key wins, as in ["planted DESC"]. Left out: a key that comes twice fails the run.',
      ),
    rejects: rejects.describe("Rows whose column reason is not NULL go to the table NAME_rejects."),
    unit: givenColumn.describe("The column by which work is split. Left out: one is derived."),
    show: columnList.describe("Beside the key, the columns by which people find a row. Default: the unit."),
    syncTo: z
      .union([targetName, target], { error: 'must be a table such as "reporting.orders", or an object with "table"' })
      .describe("The PostgreSQL table that the sync keeps equal to this one. See docs/syncing.md."),
  })
  .partial();

export const models = z.record(sqlName, model);

export const period = z
  .strictObject({
    column: givenColumn.describe(
      "The column that holds :period, which models/period.sql gives. The shipped project fixes it.",
    ),
    label: text.describe('The word for a period in messages, such as "year". Default: period.'),
    names: sqlName.describe("A view of each period and its name, if the value does not tell their order."),
  })
  .partial();

// The input `force` names guards and checks alike.
const forceWords = [...conventions.guards, "true", "false"];
export const checks = z.record(
  sqlName.refine((check) => !forceWords.includes(check), "already means something in `force`, so choose another name"),
  z.enum(["warn", "block"]),
);
