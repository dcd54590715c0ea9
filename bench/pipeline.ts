import { join } from "node:path";
import { checkResults, createSample } from "../local/sample";
import type { Outcome } from "../local/sample/check";
import { afterAQuietDay, openArena } from "./arena";
import type { Site, Timing, Work } from "./contenders";
import { askQuestions, oursOn, runBaseline, runMaintenance, runRecomputation } from "./contenders";
import { declareOwnTable, runWithOwnTable } from "./own-table";

export interface Options {
  readonly rows: number;
  readonly seed: number;
  /** How many 0.1% nights to run. */
  readonly nights: number;
  /** Whether Spark, the baseline and plain DuckDB run too. */
  readonly baseline: boolean;
  /** Whether the pipeline also runs on the same data, delivered as DMS change files. */
  readonly dms?: boolean;
  /** Whether it also runs in a project with one table of its own. */
  readonly ownTable?: boolean;
}

/** What the pipeline on DuckDB is compared with. */
export const RIVALS = {
  spark: "Spark",
  baseline: "baseline",
  plain: "plain DuckDB",
  dms: "DMS feed",
  own: "own table",
} as const;
export type Rival = keyof typeof RIVALS;

export interface Result extends Partial<Readonly<Record<Rival, Timing>>> {
  readonly name: string;
  /** On DuckDB. */
  readonly ours: Timing;
}

export const FIRST_LOAD = "first load, no sync";
export const SMALL_NIGHT = "0.1% night";

const NIGHTS_A_WEEK = 7;

/** Each contender that syncs has a database of its own. */
const SYNCING = {
  ours: oursOn("duckdb"),
  spark: oursOn("spark"),
  baseline: runBaseline,
  dms: oursOn("duckdb"),
  own: runWithOwnTable,
};

/** Yields each result once its rows are known to be right. */
export async function* benchmarkPipeline(options: Options): AsyncGenerator<Result> {
  const { rows, seed, nights, baseline, dms, ownTable } = options;
  const rivals = (["own", "spark", "baseline", "dms"] as const).filter(
    (name) => ({ own: ownTable, spark: baseline, baseline, dms })[name],
  );
  const names = ["ours", ...rivals];
  const { folder, pgOf } = await openArena(names);
  const landing = join(folder, "landing");
  const dmsLanding = dms ? join(folder, "dms-landing") : undefined;
  const { asOf, nextNight } = await createSample({ rows, seed, landing, dmsLanding, databases: names.map(pgOf) });
  const siteOf = (name: string): Site => ({
    landing: (name === "dms" && dmsLanding) || landing,
    warehouse: join(folder, name),
    pg: pgOf(name),
    asOf,
  });
  const our = siteOf("ours");
  if (ownTable) await declareOwnTable(siteOf("own"));

  async function race(name: string, work: Work, hasRivals: boolean): Promise<Result> {
    const ours = await afterAQuietDay(our, work, SYNCING.ours);
    const theirs: Partial<Record<Rival, Timing>> = {};
    for (const rival of hasRivals ? rivals : [])
      theirs[rival] = await afterAQuietDay(siteOf(rival), work, SYNCING[rival]);
    if (hasRivals && baseline && work !== "sync")
      theirs.plain = await runRecomputation({ ...siteOf("plain"), pg: our.pg });
    return { name, ours, ...theirs };
  }

  const reported = (result: Result): Outcome[] =>
    [result.ours, result.spark, result.dms, result.own].flatMap((run) => (run ? [{ tables: run.tables ?? {} }] : []));

  async function checked(result: Result, ...earlier: Outcome[]): Promise<Result> {
    const synced = ["ours", ...rivals.filter((name) => result[name])].map((name) => ({ synced: pgOf(name) }));
    await checkResults(our, ...reported(result), ...synced, ...earlier);
    return result;
  }

  async function night(name: string, share: number, hasRivals: boolean): Promise<Result> {
    if (share > 0) await nextNight(share);
    return checked(await race(name, "night", hasRivals));
  }

  // The first load's rows can be seen only once they are synced.
  const firstLoad = await race(FIRST_LOAD, "load", true);
  yield* [firstLoad, await checked(await race("first sync", "sync", true), ...reported(firstLoad))];
  yield night(SMALL_NIGHT, 0.001, true);
  for await (const [name, ours] of askQuestions(our)) yield { name, ours };
  yield night("idle night", 0, true);

  for (let count = 2; count <= nights; count++) {
    yield night(`${SMALL_NIGHT} ${count}`, 0.001, false);
    if (count % NIGHTS_A_WEEK === 0) yield { name: "Maintenance", ours: await runMaintenance(our) };
  }
  // The rivals sat those nights out, and must not be charged with them.
  for (const rival of nights > 1 ? rivals : []) await SYNCING[rival](siteOf(rival), "night");
  yield night("5% night", 0.05, true);
}
