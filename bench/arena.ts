/** Where contenders meet: a temporary folder, and a PostgreSQL server with a database for each. */
import { rmSync } from "node:fs";
import { mkdtemp } from "node:fs/promises";
import { constants, tmpdir } from "node:os";
import { join } from "node:path";
import { withClient } from "../local/sample/workbench";
import { startPostgres } from "../local/setup/postgres";
import { ensureTools } from "../local/setup/tools";
import type { Contender, Site, Timing, Work } from "./contenders";

// Durable like a real server. Vacuums and checkpoints happen between the runs, as they would by day.
const SERVER = { fsync: "on", shared_buffers: "512MB", max_wal_size: "8GB", autovacuum: "off" };

export interface Arena {
  readonly folder: string;
  readonly psql: string;
  readonly pgOf: (database: string) => string;
}

export async function openArena(databases: readonly string[]): Promise<Arena> {
  const { postgresBin } = await ensureTools();
  const folder = await mkdtemp(join(tmpdir(), "athenafarm-bench-"));
  process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
  // Exiting, unlike dying of the signal, removes the gigabytes that a run may have written.
  for (const signal of ["SIGINT", "SIGTERM"] as const)
    process.on(signal, () => process.exit(128 + constants.signals[signal]));
  const { url } = await startPostgres({ settings: SERVER });
  for (const name of databases) await withClient(url, (client) => client.query(`CREATE DATABASE ${name}`));
  return { folder, psql: join(postgresBin, "psql"), pgOf: (name) => new URL(`/${name}`, url).href };
}

export async function afterAQuietDay(site: Site, work: Work, run: Contender): Promise<Timing> {
  await withClient(site.pg, async (client) => {
    await client.query("VACUUM ANALYZE");
    await client.query("CHECKPOINT");
  });
  return run(site, work);
}
