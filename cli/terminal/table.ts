import type { Row } from "../../common/pipeline/report";
import { paint } from "./colour";
import { printable } from "./output";

export type Cells = readonly string[];

/** Aligns text columns to the left and numbers to the right. A table without rows has no header either. */
export function table(
  header: Cells,
  rows: readonly Cells[],
  isText = (column: number): boolean => column === 0,
): string[] {
  if (rows.length === 0) return [];
  const widths = header.map((_, column) =>
    [header, ...rows].reduce((width, row) => Math.max(width, row[column]?.length ?? 0), 0),
  );
  const line = (row: Cells): string =>
    row
      .map((cell, column) => cell[isText(column) ? "padEnd" : "padStart"](widths[column] ?? 0))
      .join("  ")
      .trimEnd();
  return [paint(process.stdout, "bold", line(header)), ...rows.map(line)];
}

/** A table of the rows that a query returned. */
export function rowsTable(rows: readonly Row[], columns: readonly string[] = Object.keys(rows[0] ?? {})): string[] {
  const isText = columns.map((name) => !rows.some((row) => typeof row[name] === "number"));
  const cells = rows.map((row) => columns.map((name) => printable(String(row[name] ?? "NULL"))));
  return table(columns.map(printable), cells, (column) => isText[column] ?? true);
}
