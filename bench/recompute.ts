// The plain recomputation: DuckDB reads the columns that gold needs, joins everything and writes two Parquet files.
// It keeps no raw tables, rejects or history, has no guards and syncs nothing, so it shows what the joins alone cost.
import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import { expectedTotals, type Totals, withExpected } from "../local/sample/check";
import { TARGET_TABLES } from "../local/sample/tables";
import { literal } from "../local/sample/workbench";
import type { Site } from "./contenders";

const site: Site = JSON.parse(process.argv[2] ?? "");

void withExpected(site, async (workbench) => {
  await mkdir(site.warehouse, { recursive: true });
  const tables: Record<string, Totals> = {};
  for (const { name } of TARGET_TABLES) {
    await workbench.duck.run(`COPY ${name} TO ${literal(join(site.warehouse, `${name}.parquet`))} (COMPRESSION zstd)`);
    tables[name] = await expectedTotals(workbench, name);
  }
  console.log(JSON.stringify({ tables }));
});
