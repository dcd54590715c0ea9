/** Further nights for a demo that still runs in another terminal. */
import { existsSync } from "node:fs";
import { readFile, writeFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { messageOf, UsageError } from "../../../common/errors";
import { nightAfter } from "../../../local/sample";
import { cutShort } from "../../../local/sample/accidents";
import { withClient } from "../../../local/sample/workbench";
import type { World } from "../../../local/sample/world";

interface Kept {
  readonly world: World;
  /** With its password. */
  readonly pg: string;
}

export const SHARE_CHANGED_A_NIGHT = 0.01;

const START = "Start one with `athenafarm demo --keep`, leave it running, and name its folder.";

const keptIn = (folder: string): string => join(folder, "demo.json");

export function keepForNights(folder: string, kept: Kept): Promise<void> {
  return writeFile(keptIn(folder), JSON.stringify(kept), { mode: 0o600 });
}

async function runningDemo(folder: string): Promise<Kept> {
  if (!existsSync(keptIn(folder))) throw new UsageError(`No demo runs in ${folder}. ${START}`);
  const kept: Kept = JSON.parse(await readFile(keptIn(folder), "utf8"));
  // The database is tried first, so that no files are delivered without their changes in it.
  await withClient(kept.pg, async () => undefined).catch((error: unknown) => {
    throw new UsageError(`The demo in ${folder} has ended, and its PostgreSQL too (${messageOf(error)}). ${START}`);
  });
  return kept;
}

export async function demoNight(given: string, { broken }: { readonly broken?: true }): Promise<void> {
  const folder = resolve(given);
  const landing = join(folder, "landing");
  const { world, pg } = await runningDemo(folder);
  const after = await nightAfter(world, SHARE_CHANGED_A_NIGHT, { landing, databases: [pg] });
  await keepForNights(folder, { world: after, pg });
  if (broken) await cutShort(join(landing, "IBIB"));
  const accident = broken ? " The export of the farms, IBIB, broke off half way." : "";
  console.log(`Night ${after.shares.length} is delivered to ${landing}.${accident}`);
}
