/** Projects with no farms, each large in one way in which the sample is not. Their SQL suits DuckDB as it is. */
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import type { DuckDBConnection } from "@duckdb/node-api";
import { packagePath } from "../common/paths";
import { literal } from "../local/sample/workbench";

export interface Shape {
  readonly label: string;
  readonly columns: number;
  readonly format: "parquet" | "csv";
  readonly files: number;
  /** Whether each file has the types that a program such as pandas would infer from its rows. */
  readonly isInferred: boolean;
  readonly years: number;
  readonly models: number;
}

const USUAL = { columns: 15, format: "parquet", files: 1, isInferred: false, years: 1, models: 1 } as const;
export const SHAPES: Readonly<Record<string, Shape>> = {
  wide: { ...USUAL, label: "120 columns", columns: 120 },
  csv: { ...USUAL, label: "120 columns of CSV", columns: 120, format: "csv" },
  files: { ...USUAL, label: "2,000 files", files: 2_000 },
  inferred: { ...USUAL, label: "2,000 files with inferred types", files: 2_000, isInferred: true },
  years: { ...USUAL, label: "Five closed years", years: 6 },
  models: { ...USUAL, label: "Fifty models", models: 50 },
};

export const LAST_YEAR = 2026;
export const TARGET = "public.acreage";
export const CREATE_TARGET = `CREATE TABLE ${TARGET} (
  grower bigint, crop text, crop_year bigint, reports bigint, acres numeric(19, 2), PRIMARY KEY (grower, crop, crop_year))`;
const LISTED = { report: "id", grower: "integer", crop: "code", acres: "decimal(9,2)", planted: "date" };

export const yearsOf = ({ years }: Shape): number[] =>
  Array.from({ length: years }, (_, index) => LAST_YEAR - years + 1 + index);

/** By name. The first one is synced, and each of the others takes other reports. */
export function modelsOf({ models }: Shape): Record<string, string> {
  const model = (index: number): string => `
    SELECT grower, crop, YEAR(planted) AS crop_year, COUNT(*) AS reports, SUM(acres) AS acres
    FROM reports WHERE YEAR(planted) = :period AND acres >= ${10 * index}
    GROUP BY grower, crop, YEAR(planted)`;
  return Object.fromEntries(Array.from({ length: models }, (_, index) => [`acreage_${index}`, model(index)]));
}

/** Returns the path of its config. */
export function writeProject(shape: Shape, folder: string): string {
  const models = Object.entries(modelsOf(shape));
  const key = ["grower", "crop", "crop_year"];
  const config = {
    ...JSON.parse(readFileSync(packagePath("config/dev.json"), "utf8")),
    farm: false,
    period: { column: "crop_year" },
    contract: { sap: { reports: { key: ["report"], columns: LISTED } } },
    models: Object.fromEntries(models.map(([name], index) => [name, index ? { key } : { key, syncTo: TARGET }])),
  };
  for (const [name, text] of [
    ["config/dev.json", JSON.stringify(config)],
    ["models/period.sql", "SELECT YEAR(:as_of)"],
    ...models.map(([name, sql]) => [`models/${name}.sql`, sql]),
  ] as [string, string][]) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
  return join(folder, "config/dev.json");
}

/** Amounts, flags and notes that no model reads. Each is empty in some files, and in some rows of others. */
function unlisted({ columns }: Shape): [name: string, value: string][] {
  return Array.from({ length: columns - Object.keys(LISTED).length }, (_, index) => {
    const draw = `hash(n, ${index})`;
    const value = [`(${draw} % 100000)::BIGINT`, `if(${draw} % 5 = 0, 'X', ' ')`, `'note ' || ${draw} % 3000`][
      index % 3
    ];
    return [
      `field_${index}`,
      `CASE hash(file, ${index}) % 4 WHEN 0 THEN if(n % 2 = 0, ${value}, NULL) WHEN 1 THEN if(file = 0, ${value}, NULL) ELSE ${value} END`,
    ];
  });
}

async function inferredColumns(duck: DuckDBConnection, shape: Shape, rows: string): Promise<string> {
  const names = unlisted(shape).map(([name]) => name);
  const shares = `SELECT ${names.map((name) => `count(${name}) / count(*)`)} FROM (${rows})`;
  const [filled = []] = (await duck.runAndReadAll(shares)).getRows();
  const typed = names.map((name, index) => {
    if (filled[index] === 0) return `NULL AS ${name}`;
    return filled[index] !== 1 && index % 3 === 0 ? `${name}::DOUBLE AS ${name}` : `${name} AS ${name}`;
  });
  return `SELECT * REPLACE (${typed}) FROM (${rows})`;
}

export async function deliverFirst(duck: DuckDBConnection, shape: Shape, rows: number, landing: string): Promise<void> {
  mkdirSync(join(landing, "REPORTS"), { recursive: true });
  await duck.run(`
    CREATE OR REPLACE TABLE delivered AS
    SELECT file, lpad(n::VARCHAR, 18, '0') AS report, (hash(n) % ${Math.ceil(rows / 4)})::BIGINT + 1 AS grower,
      ['CORN', 'SOY', 'OATS'][n % 3 + 1] AS crop, (hash(n, 'acres') % 100000 / 100)::DECIMAL(9, 2) AS acres,
      make_date(${LAST_YEAR} - (hash(n, 'year') % ${shape.years})::INTEGER, n % 12 + 1, n % 28 + 1) AS planted,
      ${unlisted(shape).map(([name, value]) => `${value} AS ${name}`)}
    FROM (SELECT range AS n, range * ${shape.files} // ${rows} AS file FROM range(${rows}))`);
  for (let file = 0; file < shape.files; file++) {
    const own = `SELECT * EXCLUDE (file) FROM delivered WHERE file = ${file}`;
    const path = join(landing, "REPORTS", `20260101_${String(file).padStart(4, "0")}.${shape.format}`);
    await duck.run(`COPY (${shape.isInferred ? await inferredColumns(duck, shape, own) : own}) TO ${literal(path)}`);
  }
}

/** A further file corrects 0.1% of the open year's reports. */
export async function deliverNight(duck: DuckDBConnection, shape: Shape, landing: string): Promise<void> {
  const corrected = `
    SELECT * EXCLUDE (file) REPLACE ((acres + 1)::DECIMAL(9, 2) AS acres) FROM delivered
    WHERE year(planted) = ${LAST_YEAR} ORDER BY hash(report) LIMIT 0.1%`;
  await duck.run(`COPY (${corrected}) TO ${literal(join(landing, "REPORTS", `20260102_0000.${shape.format}`))}`);
}

/** A query of each report's latest row, from the files. */
export function latestReports({ format, isInferred }: Shape, landing: string, columns: string): string {
  const types = "types = {report: 'VARCHAR', acres: 'DECIMAL(9, 2)'}";
  const options = format === "csv" ? types : `union_by_name = ${isInferred}`;
  return `
    SELECT ${columns} FROM read_${format}(${literal(join(landing, "REPORTS", "*"))}, ${options})
    QUALIFY row_number() OVER (PARTITION BY report ORDER BY filename DESC) = 1`;
}
