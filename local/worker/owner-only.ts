/** A local warehouse may hold personal data, which the machine's other accounts must not read. */
import { chmodSync, existsSync, mkdirSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { STATE_FOLDER } from "../../common/pipeline/report";

function isDatabase(folder: string): boolean {
  try {
    return readdirSync(folder).some((table) => existsSync(join(folder, table, "metadata")));
  } catch {
    return false;
  }
}

/**
 * Closes the warehouse's folders, and so all that lies in them, whichever program or release wrote it.
 * A folder that also holds other things, such as a landing zone that someone else fills, stays open itself.
 */
export function closeToOthers(warehouse: string): void {
  mkdirSync(join(warehouse, STATE_FOLDER), { recursive: true });
  const entries = readdirSync(warehouse);
  const own = entries.filter((name) => name === STATE_FOLDER || isDatabase(join(warehouse, name)));
  const folders = [...own.map((name) => join(warehouse, name)), ...(own.length === entries.length ? [warehouse] : [])];
  for (const folder of folders) {
    const { mode, uid } = statSync(folder);
    // Only its owner, or root, can close a folder.
    if (mode & 0o077 && [0, uid].includes(process.getuid?.() ?? -1)) chmodSync(folder, mode & 0o700);
  }
}
