/**
 * Which table a file of the landing zone belongs to. glue/athenafarm/sources/files/landing.py decides the same for the ingest, and
 * the cases in glue/tests/landing_cases.json hold the two equal.
 */
import type { ListedFile } from "../common/aws/s3-folder";
import rules from "../glue/athenafarm/landing.json";

/** The folder of each table, and the config's `landing.exclude`. */
export interface Layout {
  readonly folders: Readonly<Record<string, string>>;
  readonly exclude?: readonly string[];
}

export interface TableFiles {
  readonly name: string;
  readonly data: ListedFile[];
  /** Those in the table's folder, and those in a folder above it. */
  readonly markers: ListedFile[];
}

const NOT_DATA = new RegExp(rules.notData);

const partsOf = (path: string): string[] => path.split("/").filter((part) => part !== "" && part !== ".");

const normalized = (path: string): string => partsOf(path).join("/").toLowerCase();

const isWithin = (path: string, folder: string): boolean => folder === "" || path.startsWith(`${folder}/`);

/** Matches the path itself and all below it. Only `*` is special. */
function exclusion(entry: string): RegExp {
  const pattern = normalized(entry).replace(/[^\w*]/g, "\\$&");
  return new RegExp(`^${pattern.replace(/\*+/g, ".*")}(/|$)`, "s");
}

export function sortIntoTables(files: readonly ListedFile[], marker: string, layout: Layout): TableFiles[] {
  const tables = Object.entries(layout.folders).map(([name, folder]): TableFiles & { folder: string } => {
    return { name, folder: normalized(folder), data: [], markers: [] };
  });
  const exclusions = (layout.exclude ?? []).map(exclusion);
  for (const file of files) {
    const path = file.path.toLowerCase();
    if (exclusions.some((pattern) => pattern.test(path))) continue;
    // Where one table's folder lies inside another's, a file belongs to the inner one.
    const around = tables.filter(({ folder }) => isWithin(path, folder));
    const owners = around.filter(({ folder }) => around.every((other) => other.folder.length <= folder.length));
    if (file.path.split("/").at(-1) === marker) {
      const above = path.split("/").slice(0, -1).join("/");
      const covered = tables.filter((table) => owners.includes(table) || isWithin(table.folder, above));
      for (const table of covered) table.markers.push(file);
    } else {
      for (const table of owners) if (!NOT_DATA.test(path.slice(table.folder.length))) table.data.push(file);
    }
  }
  return tables;
}
