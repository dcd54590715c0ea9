import { mkdir, readFile, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { packagePath } from "../../common/paths";
import { STATE_FOLDER } from "../../common/pipeline/report";
import { Worker } from "../worker";
import type { JvmTools } from "../worker/spark-launch";
import { cached } from "./cache";

/**
 * Returns the path of a class data sharing archive. Without one, loading classes takes a third of a small run.
 * The file may be missing: a JVM that cannot write or use an archive only starts more slowly.
 */
export async function classArchive(tools: JvmTools): Promise<string> {
  const script = packagePath("local", "worker", "warm_up.py");
  const recipe = [tools, await readFile(script, "utf8")];
  const done = await cached({ name: "classes", recipe, file: "done" }, async (folder) => {
    const warehouse = join(folder, "warehouse");
    await mkdir(join(warehouse, STATE_FOLDER), { recursive: true });
    const logFile = join(folder, "log");
    const worker = new Worker({ tools, warehouse, logFile, engine: "duckdb", archiveTo: join(folder, "classes.jsa") });
    const argv = ["--iceberg_warehouse", warehouse, "--env", "setup"];
    // The script ends the JVM, and so the worker.
    await worker.locked
      .then(() => worker.run("warm-up", script, argv))
      .catch(() => undefined);
    await worker.stop();
    await rm(warehouse, { recursive: true });
    await writeFile(join(folder, "done"), "");
  });
  return join(done, "..", "classes.jsa");
}
