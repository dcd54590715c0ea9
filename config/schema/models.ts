import { z } from "zod";
import { contract } from "../../glue/athenafarm/farm/config.json";
import { NAME_RULE, SQL_NAME } from "./contract";

const name = z.string().regex(SQL_NAME, NAME_RULE);

const model = z.strictObject({
  key: z
    .array(z.string().toLowerCase().pipe(name))
    .min(1, "must name at least one column")
    .refine((key) => new Set(key).size === key.length, "must name each column once")
    .describe("The columns that tell the table's rows apart."),
  syncTo: z
    .string()
    .regex(/^[^."]{1,63}\.[^."]{1,63}$/, 'must be a schema and a table, such as "reporting.producers_per_farm"')
    .optional()
    .describe("A PostgreSQL table, as schema.table, that the sync keeps equal to this one."),
});

export const models = z.record(name, model);

// The input `force` names guards and checks alike.
const forceWords = [...contract.guards, "true", "false"];
export const checks = z.record(
  name.refine((check) => !forceWords.includes(check), "already means something in `force`, so choose another name"),
  z.enum(["warn", "block"]),
);
