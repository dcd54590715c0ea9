/** The parts of a run's summary that its page shows. A part that is missing or has another shape is left out. */
import * as z from "zod/mini";

const lenient = <Schema extends z.ZodMiniType>(schema: Schema) => z.catch(z.optional(schema), undefined);
const byName = <Schema extends z.ZodMiniType>(schema: Schema) => lenient(z.record(z.string(), schema));

const table = z.object({
  inserted: z.number(),
  updated: z.number(),
  deleted: z.number(),
  rows: lenient(z.number()),
  deactivated: lenient(z.number()),
});
const check = z.object({ level: z.string(), rows: z.number() });

// Objects drop the keys that are not named here, which keeps a check's sample rows and the rejects' reasons out of the figures.
const FIGURES = z.object({
  runId: lenient(z.string()),
  engine: lenient(z.string()),
  withoutSync: lenient(z.boolean()),
  publication: lenient(z.string()),
  reasons: byName(z.string()),
  tables: byName(table),
  models: byName(table),
  sources: byName(table),
  sync: byName(table),
  checks: byName(check),
  maintenance: byName(z.object({ filesBefore: z.number(), filesAfter: z.number(), bytesAfter: z.number() })),
  notes: lenient(z.array(z.string())),
  jobs: lenient(z.array(z.object({ job: z.string(), status: z.string(), seconds: z.number() }))),
});
const SAMPLES = z.object({ checks: byName(z.object({ sample: lenient(z.array(z.record(z.string(), z.unknown()))) })) });

export type Figures = z.infer<typeof FIGURES>;
export type TableFigures = z.infer<typeof table>;
/** By check: some of the rows that it found. They may be personal data. */
export type Samples = Record<string, Record<string, unknown>[]>;

export const figuresOf = (summary: unknown): Figures => FIGURES.safeParse(summary).data ?? {};

export function samplesOf(summary: unknown): Samples {
  const checks = Object.entries(SAMPLES.safeParse(summary).data?.checks ?? {});
  return Object.fromEntries(checks.flatMap(([name, { sample = [] }]) => (sample.length > 0 ? [[name, sample]] : [])));
}
