import { mkdir, readdir, readFile, rename, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { packagePath } from "../../common/paths";
import { STATE_FOLDER } from "../../common/pipeline/report";
import { Worker } from "../worker";
import type { JvmTools } from "../worker/spark-launch";
import { cached } from "./cache";

const SCRIPT = packagePath("local", "worker", "warm_up.py");

/** The files that decide what the warm-up leaves. */
async function sources(): Promise<string[]> {
  const folders = [packagePath("glue", "athenafarm", "project", "sql"), packagePath("glue", "athenafarm", "farm")];
  const listings = folders.map(async (folder) =>
    (await readdir(folder, { recursive: true })).sort().map((path) => join(folder, path)),
  );
  const paths = (await Promise.all(listings)).flat().filter((path) => /\/sql\/.*\.py$|\.(sql|json)$/.test(path));
  return Promise.all([SCRIPT, packagePath("package.json"), ...paths].map((path) => readFile(path, "utf8")));
}

/**
 * Does once for this machine what would slow down a run. Without a class data sharing archive, loading classes takes a
 * third of a small run, and a new warehouse would spend seconds on translating the shipped SQL.
 * Either may be missing, which only costs that time.
 */
export async function warmUp(tools: JvmTools): Promise<Pick<JvmTools, "classArchive" | "translations">> {
  const done = await cached({ name: "warm-up", recipe: [tools, await sources()], file: "done" }, async (folder) => {
    const warehouse = join(folder, "warehouse");
    await mkdir(join(warehouse, STATE_FOLDER, "translations"), { recursive: true });
    const logFile = join(folder, "log");
    const worker = new Worker({ tools, warehouse, logFile, engine: "duckdb", archiveTo: join(folder, "classes.jsa") });
    const argv = ["--iceberg_warehouse", warehouse, "--env", "setup"];
    // The script ends the JVM, and so the worker.
    await worker.locked.then(() => worker.run("warm-up", SCRIPT, argv)).catch(() => undefined);
    await worker.stop();
    await rename(join(warehouse, STATE_FOLDER, "translations"), join(folder, "translations"));
    await rm(warehouse, { recursive: true });
    await writeFile(join(folder, "done"), "");
  });
  return { classArchive: join(done, "..", "classes.jsa"), translations: join(done, "..", "translations") };
}
