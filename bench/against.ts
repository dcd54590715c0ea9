/** Runs each command on two versions in turn, on the same data. */
import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { duration } from "../common/durations";
import { UsageError } from "../common/errors";
import type { Engine } from "../common/pipeline/engines";
import { count } from "../common/wording";
import { checkResults, createSample } from "../local/sample";
import { execute } from "../local/setup/commands";
import { afterAQuietDay, openArena } from "./arena";
import { command, oursOn, runMaintenance, runRecomputation, type Site, type Timing, type Work } from "./contenders";
import { formatPairs, type Pair } from "./report";

export interface AgainstOptions {
  readonly rows: number;
  readonly nights: number;
  readonly lanes: readonly string[];
}

/** Each version has a warehouse and a database for each. */
const LANES = {
  changes: { engine: "duckdb", landing: "dms-landing", night: "0.1% night from change files, with sync" },
  whole: { engine: "duckdb", landing: "landing", night: "0.1% night with four whole tables, with sync" },
  spark: { engine: "spark", landing: "landing", night: "0.1% night on Spark" },
} satisfies Record<string, { engine: Engine; landing: string; night: string }>;
type Lane = keyof typeof LANES;
const isLane = (name: string): name is Lane => Object.hasOwn(LANES, name);

const GROUP_BY = `SELECT state_fsa_code, count(*) AS n, count(DISTINCT farm_identifier) AS farms
  FROM tract_producer_year GROUP BY state_fsa_code ORDER BY state_fsa_code`;

/** Its first run would otherwise be charged with compiling it and installing its tools. */
async function setUp(checkout: string): Promise<void> {
  const build = join(checkout, "bin/build.js");
  if (!existsSync(build)) throw new UsageError(`${checkout} is no checkout of athenafarm: it has no bin/build.js.`);
  const tools = join(checkout, "dist/local/setup/tools");
  await execute(process.execPath, ["-r", build, "-e", "require(process.argv[1]).ensureTools()", tools]);
}

export async function benchmarkAgainst(path: string, { rows, nights, lanes: wanted }: AgainstOptions): Promise<void> {
  const [checkout, lanes] = [resolve(path), [...new Set(wanted)]];
  if (!lanes.every(isLane)) throw new UsageError(`--lanes takes some of ${Object.keys(LANES).join(", ")}.`);
  const onDuckdb = lanes.filter((lane) => LANES[lane].engine === "duckdb");
  await setUp(checkout);
  const names = lanes.flatMap((lane) => [`ours_${lane}`, `theirs_${lane}`]);
  const { folder, pgOf } = await openArena(names);
  const [landing, dmsLanding] = [join(folder, LANES.whole.landing), join(folder, LANES.changes.landing)];
  const { asOf, nextNight } = await createSample({ rows, landing, dmsLanding, databases: names.map(pgOf) });
  const siteOf = (version: string, lane: Lane): Site => ({
    landing: join(folder, LANES[lane].landing),
    warehouse: join(folder, `${version}_${lane}`),
    pg: pgOf(`${version}_${lane}`),
    asOf,
    checkout: version === "theirs" ? checkout : undefined,
  });
  const pairs: Pair[] = [];
  // A run that fails or is interrupted still prints what it has measured.
  process.on("exit", () => console.log(`\n${formatPairs(pairs, path)}`));

  /** The version that went second goes first the next time. Both must give the same answer. */
  async function race(name: string, lane: Lane, run: (site: Site) => Promise<[answer: unknown, Timing]>) {
    const isOursFirst = pairs.filter((each) => each.name === name).length % 2 === 1;
    const first = await run(siteOf(isOursFirst ? "ours" : "theirs", lane));
    const second = await run(siteOf(isOursFirst ? "theirs" : "ours", lane));
    const [[ourAnswer, ours], [theirAnswer, theirs]] = isOursFirst ? [first, second] : [second, first];
    if (!isDeepStrictEqual(ourAnswer, theirAnswer))
      throw new Error(`${name}: the versions answer ${JSON.stringify(ourAnswer)} and ${JSON.stringify(theirAnswer)}.`);
    console.error(`${name}: ${duration(ours.seconds)}, against ${duration(theirs.seconds)}`);
    pairs.push({ name, ours, theirs });
  }

  const main = (name: string, lane: Lane, work: Work): Promise<void> =>
    race(name, lane, async (site) => {
      const timing = await afterAQuietDay(site, work, oursOn(LANES[lane].engine));
      return [Object.values(timing.tables ?? {}).map((table) => [table.rows, table.rejected]), timing];
    });

  async function askAndMaintain(lane: Lane): Promise<void> {
    await race("sql, a GROUP BY over gold", lane, async (site) => {
      const [json, timing] = await command(site, ["sql", GROUP_BY]);
      return [JSON.parse(json).rows, timing];
    });
    await race("diff", lane, async (site) => {
      const [json, timing] = await command(site, ["diff", "--as-of", asOf], "pg");
      const tables = Object.values<Record<string, number>>(JSON.parse(json).tables);
      return [tables.map(({ agreed, inserted, updated }) => ({ agreed, inserted, updated })), timing];
    });
    await race("Maintenance, after one night", lane, async (site) => [undefined, await runMaintenance(site)]);
  }

  const on = (lane: Lane): string => (lane === "spark" ? " on Spark" : "");
  for (const lane of lanes) await main(`First load${on(lane)}`, lane, "load");
  for (const lane of lanes) await main(`First sync${on(lane)}`, lane, "sync");
  for (let night = 1; night <= nights; night++) {
    await nextNight(0.001);
    for (const lane of lanes) await main(LANES[lane].night, lane, "night");
    for (const lane of night === 1 ? onDuckdb : []) await askAndMaintain(lane);
  }
  for (const lane of onDuckdb) await main("Idle night", lane, "night");
  const sources = { landing, warehouse: join(folder, "plain"), pg: pgOf(`ours_${lanes[0]}`), asOf };
  const plain = await runRecomputation(sources);
  for (const { name, ours } of pairs.filter((pair) => lanes.some((lane) => LANES[lane].night === pair.name))) {
    const times = (plain.seconds / ours.seconds).toFixed(2);
    console.log(`${name}: ${times} times as fast as plain DuckDB, which takes ${duration(plain.seconds)}.`);
  }
  await checkResults(sources, ...names.map((name) => ({ synced: pgOf(name) })));
  console.log(`About ${count(rows)} tract producer rows. Both versions have synced the rows of the data contract.`);
}
