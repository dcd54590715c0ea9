import { mkdir, readdir, rename, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { literal, withWorkbench } from "./workbench";

async function writeHalf(table: string, file: string): Promise<void> {
  const rows = `FROM read_parquet(${literal(join(table, "*.parquet"))}) LIMIT 50%`;
  await withWorkbench(({ duck }) => duck.run(`COPY (${rows}) TO ${literal(file)} (FORMAT parquet)`));
}

/** Leaves half of the rows in the one file of a table's folder, as an export that broke off would. */
export async function cutShort(table: string): Promise<void> {
  const [delivered = ""] = (await readdir(table)).filter((name) => name.endsWith(".parquet"));
  await writeHalf(table, join(table, ".half"));
  await rename(join(table, ".half"), join(table, delivered));
}

/** Writes two files with which a night can be broken: one is damaged, and one has only half of a table's rows. */
export async function writeAccidents(table: string, folder: string): Promise<{ damaged: string; short: string }> {
  const [damaged, short] = [join(folder, "damaged.parquet"), join(folder, "short.parquet")];
  await mkdir(folder, { recursive: true });
  await writeFile(damaged, "PAR1, and then the transfer broke off");
  await writeHalf(table, short);
  return { damaged, short };
}
