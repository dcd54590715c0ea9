/** Runs the jobs' project/outline.py in Pyodide, which is Python as WebAssembly. JSON comes in, and JSON goes out. */
import { readFileSync } from "node:fs";
import { json } from "node:stream/consumers";
import { loadPyodide } from "pyodide";
import type { ProjectFiles } from "../config/project";

export interface SqlCheckRequest {
  /** The jobs' package, as a zip in base64. */
  readonly library: string;
  /** The path of its wheel. */
  readonly sqlglot: string;
  readonly settings: object;
  readonly contract: object;
  readonly files: ProjectFiles;
}

async function main(): Promise<void> {
  const { library, sqlglot, settings, contract, files } = (await json(process.stdin)) as SqlCheckRequest;
  const python = await loadPyodide({ stdout: console.error });
  for (const zip of [Buffer.from(library, "base64"), readFileSync(sqlglot)])
    python.unpackArchive(new Uint8Array(zip), "zip");
  python.FS.writeFile("/files.json", JSON.stringify(files));
  const argv = Object.entries({
    "--iceberg_warehouse": "/none",
    "--project_files": "/files.json",
    "--settings": JSON.stringify(settings),
    "--contract": JSON.stringify(contract),
  });
  const mistakes = python.pyimport("athenafarm.project.outline").mistakes_in(python.toPy(argv.flat()));
  console.log(JSON.stringify(mistakes.toJs()));
}

void main();
