// Runs the SQL of its argument on DuckDB, and nothing else.
import { DuckDBInstance } from "@duckdb/node-api";

void DuckDBInstance.create().then(async (instance) => (await instance.connect()).run(process.argv[2] ?? ""));
