import type { DuckDBConnection } from "@duckdb/node-api";
import { fiscalYear } from "../../common/pipeline/fiscal-year";
import type { Table } from "./tables";
import { literal, sqlFile } from "./workbench";

export interface World {
  readonly rows: number;
  readonly seed: number;
  readonly mostOwners: number;
  readonly firstDay: string;
  /** Of each night so far. */
  readonly shares: readonly number[];
}

/**
 * The kinds of change, and how many of its unit each one meets for a share of 1.
 * The weights are set so that either output table changes by that share, a changed key counting as two rows.
 */
const CHANGES = {
  customer: { added: 0.1, removed: 0.04, renumbered: 0.04 },
  farm: { added: 0.15, removed: 0.04, edited: 0.44, renumbered: 0.04, leased: 0.1, closed: 0.03 },
  tract: {
    added: 0.12,
    removed: 0.05,
    edited: 0.17,
    renumbered: 0.03,
    moved: 0.04,
    sold: 0.05,
    rented: 0.08,
    excepted: 0.2,
    unfiled: 0.03,
    refiled: 0.03,
    surveyed: 0.1,
  },
};

const PRODUCERS_PER_TRACT = 1.63;
const UNUSED_COLUMNS = 96;

function sizesOf({ rows, mostOwners }: World) {
  const tracts = Math.round((rows - mostOwners) / PRODUCERS_PER_TRACT);
  const farms = Math.round(tracts / 2.5);
  const customers = Math.max(Math.round(rows / 3), mostOwners + 1);
  return { tracts, farms, customers, offices: Math.min(2_500, Math.ceil(farms / 40)) };
}

function eventsSql(world: World): string {
  const sizes = sizesOf(world);
  const batches = Object.entries(CHANGES).flatMap(([unit, kinds]) => {
    const size = sizes[`${unit as keyof typeof CHANGES}s`];
    return Object.entries(kinds).flatMap(([kind, weight]) =>
      world.shares.map(
        (share, index) => `(${index + 1}, '${unit}', '${kind}', ${size}, ${Math.ceil(share * weight * size)})`,
      ),
    );
  });
  // Number 0 is spared: it is the largest of its unit, and could outweigh all the rest of a night.
  return `
    CREATE TABLE events AS
    SELECT night, unit, kind,
      if(kind = 'added',
        size - 1 + row_number() OVER (PARTITION BY unit, kind ORDER BY night, i),
        1 + (hash(concat_ws('/', ${world.seed}, night, unit, kind, i)) % (size - 1)::UBIGINT)::BIGINT) AS id
    FROM (SELECT *, unnest(range(count)) AS i
      FROM (VALUES ${["(0, '', '', 0, 0)", ...batches].join(", ")}) AS batches (night, unit, kind, size, count))`;
}

function changesSql([unit, kinds]: [string, object]): string {
  const lastNights = Object.keys(kinds).map((kind) => `max(night) FILTER (kind = '${kind}') AS ${kind}`);
  return `CREATE VIEW ${unit}_changes AS SELECT id, ${lastNights.join(", ")}
    FROM events WHERE unit = '${unit}' AND night <= getvariable('night') GROUP BY id`;
}

/** The columns of `ibsp` that no output uses: a few amounts among many flags that are mostly blank. */
function unusedColumnsSql(): string {
  const columns = Array.from({ length: UNUSED_COLUMNS }, (_, index) => {
    const bits = `(bits >> ${index % 56})`;
    const value = index % 12 === 0 ? `(${bits} % 100000)::INTEGER` : `if(${bits} & 15 = ${index % 16}, 'X', '')`;
    return `zzfld0001${String(index).padStart(2, "0")} := ${value}`;
  });
  return `CREATE MACRO unused_columns(bits) AS struct_pack(${columns.join(", ")})`;
}

/** Defines a view for each SAP and reference table, as it stands after the world's last night. */
export async function defineWorld(duck: DuckDBConnection, world: World): Promise<void> {
  const variables = {
    ...sizesOf(world),
    seed: world.seed,
    most_owners: world.mostOwners,
    first_day: literal(world.firstDay),
    program_year: fiscalYear(world.firstDay),
    night: world.shares.length,
  };
  const statements = [
    ...Object.entries(variables).map(([name, value]) => `SET VARIABLE ${name} = ${value}`),
    eventsSql(world),
    ...Object.entries(CHANGES).map(changesSql),
    unusedColumnsSql(),
    ...["world", "sap", "reference"].map(sqlFile),
  ];
  for (const statement of statements) await duck.run(statement);
}

/** Fills the table `changed` with the rows that the last night added or changed, and `gone` with those it took. */
export async function findChanges(duck: DuckDBConnection, { name, key }: Table, night: number): Promise<void> {
  const sameKey = key.map((column) => `before.${column} IS NOT DISTINCT FROM after.${column}`).join(" AND ");
  await duck.run(`
    SET VARIABLE touched_on = ${night};
    SET VARIABLE night = ${night - 1};
    CREATE OR REPLACE TABLE before AS FROM ${name};
    SET VARIABLE night = ${night};
    CREATE OR REPLACE TABLE after AS FROM ${name};
    RESET VARIABLE touched_on;
    CREATE OR REPLACE TABLE changed AS FROM after EXCEPT FROM before;
    CREATE OR REPLACE TABLE gone AS FROM before ANTI JOIN after ON ${sameKey}`);
}
