import { UsageError } from "../../common/errors";
import { changeTables, createTables } from "./database";
import { deliver, deliverChanges } from "./landing";
import { withWorkbench } from "./workbench";
import { defineWorld, type World } from "./world";

export { checkResults } from "./check";

export interface SampleOptions {
  /** About how many rows `tract_producer_year` gets. */
  readonly rows: number;
  /** A new or empty folder. */
  readonly landing: string;
  /** A second one, which gets the same data as the change files of AWS DMS. Default: none. */
  readonly dmsLanding?: string;
  /** URLs of empty databases. Each gets the same tables and the same changes. */
  readonly databases: readonly string[];
  /** The same seed and day give the same data. Default: 1. */
  readonly seed?: number;
  /** The day of the first delivery, which picks the program year. Default: today, UTC. */
  readonly asOf?: string;
  /** How many of the rows are owners of one tract. Default: one in a hundred, up to 20,000. */
  readonly mostOwners?: number;
}

export interface Sample {
  /** The `as_of` for every run on this sample. */
  readonly asOf: string;
  /**
   * Delivers the next day's files and changes the databases, so that about `share` of the output rows change.
   * A night has at least one change of each kind, which comes to some 40 rows.
   */
  nextNight(share: number): Promise<void>;
  /** The sample after its last night, from which `nightAfter` can go on in another process. */
  world(): World;
}

type Places = Pick<SampleOptions, "landing" | "dmsLanding" | "databases">;

/** Enough for a reject of each reason. */
const FEWEST_ROWS = 200;

/** With fewer, even the smallest night changes so large a share that the sync's guard stops it. */
const FEWEST_ROWS_WITH_GUARDS = 1_000;

/** Reads a `--rows` flag. */
export function parseRows(text: string): number {
  const rows = Number(text.replace(/[_,]/g, ""));
  if (Number.isInteger(rows) && rows >= FEWEST_ROWS_WITH_GUARDS) return rows;
  throw new UsageError(`--rows is "${text}", but must be a whole number, at least ${FEWEST_ROWS_WITH_GUARDS}.`);
}

/** Makes one more night, as `Sample.nextNight` describes, and returns the world after it. */
export async function nightAfter(before: World, share: number, places: Places): Promise<World> {
  if (!(share > 0 && share <= 1)) throw new RangeError(`A night's share is above 0 and at most 1, not ${share}.`);
  const world = { ...before, shares: [...before.shares, share] };
  await withWorkbench(async (workbench) => {
    await defineWorld(workbench.duck, world);
    await deliver(workbench.duck, world, places.landing);
    if (places.dmsLanding) await deliverChanges(workbench.duck, world, places.dmsLanding);
    await changeTables(workbench, world, places.databases);
  });
  return world;
}

/** Makes a landing zone and fills the databases. Rows stream through DuckDB, so any size fits in memory. */
export async function createSample(options: SampleOptions): Promise<Sample> {
  const { rows, landing, dmsLanding, databases, seed = 1, asOf = new Date().toISOString().slice(0, 10) } = options;
  const { mostOwners = Math.min(20_000, Math.floor(rows / 100)) } = options;
  if (rows < FEWEST_ROWS || rows - mostOwners < FEWEST_ROWS / 2) {
    throw new RangeError(`${rows} rows are too few for a sample whose largest tract has ${mostOwners} owners.`);
  }

  let world: World = { rows, seed, mostOwners, firstDay: asOf, shares: [] };
  await withWorkbench(async (workbench) => {
    await defineWorld(workbench.duck, world);
    await deliver(workbench.duck, world, landing);
    if (dmsLanding) await deliverChanges(workbench.duck, world, dmsLanding);
    await createTables(workbench, databases);
  });

  async function nextNight(share: number): Promise<void> {
    world = await nightAfter(world, share, options);
  }
  return { asOf, nextNight, world: () => world };
}
