import { readdirSync, readFileSync } from "node:fs";
import { mkdir, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { packagePath } from "../../common/paths";
import { cached } from "./cache";
import { execute } from "./commands";

/** The jobs' code, and the file in which it finds its release. */
function sources(): [path: string, text: string][] {
  const within = (folder: string): string[] =>
    readdirSync(packagePath(folder), { recursive: true, encoding: "utf8" }).map((path) => join(folder, path));
  const paths = ["package.json", ...within("glue/athenafarm"), ...within("glue/jobs")].sort();
  return paths
    .filter((path) => /\.(py|sql|json)$/.test(path))
    .map((path) => [path, readFileSync(packagePath(path), "utf8")]);
}

/**
 * Returns a folder for PYTHONPATH, with a compiled copy of the jobs' code. Compiling it would cost every command half a
 * second, and a run may write no bytecode beside the original.
 */
export function compiledJobs(python: string): Promise<string> {
  const files = sources();
  return cached({ name: "bytecode", recipe: [python, files], file: "glue" }, async (folder) => {
    for (const [path, text] of files) {
      await mkdir(dirname(join(folder, path)), { recursive: true });
      await writeFile(join(folder, path), text);
    }
    await execute(python, ["-I", "-m", "compileall", "-q", folder]);
  });
}
