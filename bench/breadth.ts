/** Times each command on each shape of project, beside bare DuckDB or psql. */
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { duration } from "../common/durations";
import { UsageError } from "../common/errors";
import { packagePath } from "../common/paths";
import { count } from "../common/wording";
import { literal, withClient, withWorkbench } from "../local/sample/workbench";
import { afterAQuietDay, type Arena, openArena } from "./arena";
import { command, oursOn, type Site, timed, type Timing } from "./contenders";
import { formatPairs, type Pair } from "./report";
import * as shapes from "./shapes";
import { LAST_YEAR, type Shape, SHAPES, TARGET } from "./shapes";

const byCrop = (table: string): string => `SELECT crop, crop_year, sum(acres) AS acres FROM ${table} GROUP BY 1, 2`;

/** At the end it checks the rows of gold and of PostgreSQL. */
async function timeShape(arena: Arena, name: string, shape: Shape, rows: number): Promise<Pair[]> {
  const inside = (...parts: string[]): string => join(arena.folder, name, ...parts);
  const [landing, config] = [inside("landing"), ["--config", shapes.writeProject(shape, inside("project"))]];
  const site: Site = { landing, warehouse: inside("warehouse"), pg: arena.pgOf(name), asOf: `${LAST_YEAR}-06-01` };
  const [models, years, main] = [
    Object.entries(shapes.modelsOf(shape)),
    shapes.yearsOf(shape),
    oursOn("duckdb", config),
  ];
  const file = (own: string): string => literal(inside("bare", own));
  mkdirSync(inside("bare"));
  await withClient(site.pg, (client) =>
    client.query(`${shapes.CREATE_TARGET}; ${shapes.CREATE_TARGET.replace(TARGET, "bare")}`),
  );

  const bare = async (program: (shown: Site) => string[]): Promise<Timing> =>
    (await timed({ ...site, warehouse: inside("bare") }, program))[1];
  const duckdb = (sql: string) => bare(() => [process.execPath, packagePath("dist/bench/bare.js"), sql]);
  const psql = (line: string) => bare(({ pg }) => [arena.psql, "-X", "-v", "ON_ERROR_STOP=1", "-c", line, pg]);
  const ask = async (words: string[], ...places: ("landing" | "pg")[]): Promise<Timing> =>
    (await command(site, [...words, ...config], ...places))[1];
  const inYear = (sql: string, year: number): string => sql.replace(":period", String(year));
  const reports = (columns: string): string =>
    `CREATE OR REPLACE TABLE reports AS ${shapes.latestReports(shape, landing, columns)};`;
  const copies = models
    .map(([model, sql]) => `COPY (${inYear(sql, LAST_YEAR)}) TO ${file(`${model}.parquet`)};`)
    .join("");
  const needed = reports("grower, crop, acres, planted");

  const pairs: Pair[] = [];
  function record(step: string, ours: Timing, theirs: Timing): void {
    pairs.push({ name: `${shape.label}, ${count(rows)} rows: ${step}`, ours, theirs });
    console.error(`${pairs.at(-1)?.name}: ${duration(ours.seconds)}, against ${duration(theirs.seconds)}`);
  }

  await withWorkbench(async ({ duck }) => {
    await shapes.deliverFirst(duck, shape, rows, landing);
    for (const year of years.slice(0, -1)) await main({ ...site, asOf: `${year}-06-01` }, "night");
    const load = `${years.length > 1 ? needed : `${reports("*")} COPY reports TO ${file("raw.parquet")};`} ${copies}`;
    record(years.length > 1 ? "a new year" : "first load", await main(site, "load"), await duckdb(load));
    await duck.run(`COPY (FROM ${file("acreage_0.parquet")}) TO ${file("in.csv")} (HEADER false)`);
    record(
      "first sync",
      await afterAQuietDay(site, "sync", main),
      await psql(`\\copy bare FROM ${file("in.csv")} csv`),
    );

    await shapes.deliverNight(duck, shape, landing);
    const recomputation = await duckdb(needed + copies);
    record("0.1% night, with sync", await afterAQuietDay(site, "night", main), recomputation);
    record("idle night", await main(site, "night"), recomputation);
    record("sql", await ask(["sql", byCrop("acreage_0")]), await duckdb(byCrop(file("acreage_0.parquet"))));
    const [day, copyOut] = [["--as-of", site.asOf], await psql(`\\copy ${TARGET} TO ${file("out.csv")} csv`)];
    record("diff", await ask(["diff", "--exit-code", ...day], "pg"), copyOut);
    record("changes", await ask(["changes"]), recomputation);
    record("plan", await ask(["plan", ...day], "landing", "pg"), recomputation);
    record("Maintenance", await ask(["run", "maintenance"]), recomputation);

    const everything = models.map(([model]) => `SELECT '${model}' AS model, * FROM ${model}`).join(" UNION ALL ");
    await ask(["sql", everything, "--csv", inside("bare", "gold.csv")]);
    const due = models.flatMap(([model, sql]) =>
      years.map((year) => `SELECT '${model}' AS model, * FROM (${inYear(sql, year)})`),
    );
    await duck.run(`${needed} CREATE TABLE due AS ${due.join(" UNION ALL ")};
      CREATE TABLE gold AS FROM due LIMIT 0; COPY gold FROM ${file("gold.csv")} (HEADER);
      CREATE TABLE to_sync AS SELECT * EXCLUDE (model) FROM due WHERE model = 'acreage_0';
      CREATE TABLE synced AS FROM to_sync LIMIT 0; COPY synced FROM ${file("out.csv")} (HEADER false)`);
    for (const [one, other] of [
      ["due", "gold"],
      ["gold", "due"],
      ["to_sync", "synced"],
      ["synced", "to_sync"],
    ]) {
      const [row] = (await duck.runAndReadAll(`FROM ${one} EXCEPT ALL FROM ${other} LIMIT 1`)).getRows();
      if (row) throw new Error(`${shape.label}: the rows are wrong. "${other}" lacks ${row.join(", ")}.`);
    }
  });
  return pairs;
}

export async function benchmarkBreadth(wanted: readonly string[], sizes: readonly number[]): Promise<void> {
  const unknown = wanted.find((name) => !Object.hasOwn(SHAPES, name));
  if (unknown) throw new UsageError(`There is no shape "${unknown}". Name some of ${Object.keys(SHAPES).join(", ")}.`);
  const chosen = Object.entries(SHAPES).filter(([name]) => wanted.length === 0 || wanted.includes(name));
  const cases = sizes.flatMap((rows) => chosen.map(([name, shape]) => ({ name: `${name}_${rows}`, shape, rows })));
  const arena = await openArena(cases.map(({ name }) => name));
  const pairs: Pair[] = [];
  process.on("exit", () => console.log(`\n${formatPairs(pairs, "Bare")}`));
  for (const { name, shape, rows } of cases) pairs.push(...(await timeShape(arena, name, shape, rows)));
}
