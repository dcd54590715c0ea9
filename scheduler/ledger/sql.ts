import { escapeIdentifier, escapeLiteral } from "pg";
import { UsageError } from "../../common/errors";
import { CONTROL_RANK, OUTBOX_WINDOW, RECENT_RUNS, RETENTION, type Rows, RUN_RANK, type Table, TABLES } from "./rows";

export const DEFAULT_SCHEMA = "athenafarm_scheduler";

/** Each row's fields besides id and rank. A column is the field in snake case; one that ends in `At` is a timestamp. */
export const FIELDS: { readonly [T in Table]: readonly (keyof Rows[T] & string)[] } = {
  runs: ["name", "machine", "series", "trigger", "dueAt", "attempt", "state", "arn", "startedAt", "endedAt", "outcome"],
  cursors: [],
  schedule: ["source", "text", "since", "rejected"],
  controls: ["action", "entry", "reason", "actor", "madeAt", "endsAt"],
  outbox: ["channel", "subject", "body", "raisedAt", "dueAt"],
};

export const columnOf = (field: string): string => field.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

const ROW = "id text PRIMARY KEY, rank bigint NOT NULL, written_by xid8 NOT NULL DEFAULT pg_current_xact_id()";

// Never edit or remove a migration, and let a new one only add: during a deploy the old daemon uses the new schema.
const MIGRATIONS: readonly ((schema: string) => string)[] = [
  (schema) => `
    CREATE TABLE ${schema}.runs (
      ${ROW},
      name text NOT NULL, machine text NOT NULL, series text NOT NULL, trigger text NOT NULL,
      due_at timestamptz NOT NULL, attempt integer NOT NULL, state text NOT NULL,
      arn text, started_at timestamptz, ended_at timestamptz, outcome jsonb);
    CREATE INDEX ON ${schema}.runs (written_by);
    CREATE TABLE ${schema}.cursors (
      ${ROW});
    CREATE TABLE ${schema}.schedule (
      ${ROW},
      source text NOT NULL, text text NOT NULL, since jsonb NOT NULL, rejected text);
    CREATE TABLE ${schema}.controls (
      ${ROW},
      action text NOT NULL, entry text, reason text, actor text NOT NULL,
      made_at timestamptz NOT NULL, ends_at timestamptz);
    CREATE TABLE ${schema}.outbox (
      ${ROW},
      channel text NOT NULL, subject text NOT NULL, body text NOT NULL,
      raised_at timestamptz NOT NULL, due_at timestamptz NOT NULL);
    CREATE INDEX ON ${schema}.outbox (written_by);`,
];

export const LEDGER_VERSION = MIGRATIONS.length;

export function quoteSchema(name: string): string {
  if (/^[\w-]{1,63}$/.test(name)) return escapeIdentifier(name);
  throw new UsageError(`The ledger's schema is "${name}", but must be at most 63 letters, digits, "-" and "_".`);
}

/** The migration is one statement, so a frozen client cannot keep its lock. It is safe to run again. */
export function migrationSql(schema: string): string {
  const steps = MIGRATIONS.map(
    (migration, index) => `
  IF NOT EXISTS (SELECT FROM ${schema}.migrations WHERE version = ${index + 1}) THEN${migration(schema)}
    INSERT INTO ${schema}.migrations (version) VALUES (${index + 1});
  END IF;`,
  );
  return `DO $$
BEGIN
  PERFORM pg_advisory_xact_lock(hashtext(${escapeLiteral(schema)}));
  -- CREATE SCHEMA IF NOT EXISTS would need the right to create schemas even where this one exists.
  IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = ${escapeLiteral(schema.slice(1, -1))}) THEN
    CREATE SCHEMA ${schema};
  END IF;
  CREATE TABLE IF NOT EXISTS ${schema}.migrations (
    version integer PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now());${steps.join("")}
END
$$;`;
}

/** All that the daemon needs once a DBA has run the migration. */
export function grantSql(schema: string, role: string): string {
  return `GRANT USAGE ON SCHEMA ${schema} TO ${escapeIdentifier(role)};
GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA ${schema} TO ${escapeIdentifier(role)};`;
}

const ago = (duration: number): string => `now() - interval '${duration} milliseconds'`;

const KIND = `series, machine, state, outcome -> 'work', outcome -> 'failedJob', outcome -> 'isSynced',
  outcome -> 'isUnpublished', outcome -> 'changes' = '{"inserted": 0, "updated": 0, "deleted": 0}'`;

/** Each series' latest run of each kind, however old: the verdict rests on these. `kindOf` in cache.ts must agree. */
const latestOfEachKind = (schema: string): string => `
  SELECT DISTINCT ON (${KIND}) id FROM ${schema}.runs ORDER BY ${KIND}, coalesce(started_at, due_at) DESC`;

function readSql(schema: string, filterOf: (table: Table) => string): string {
  const lists = TABLES.map(
    (table) => `(SELECT coalesce(json_agg(r), '[]') FROM ${schema}.${table} AS r WHERE ${filterOf(table)}) AS ${table}`,
  );
  return `SELECT pg_current_snapshot()::text AS snapshot, ${lists.join(", ")}`;
}

/** Selects the rows that a replica keeps in memory. */
export function firstReadSql(schema: string): string {
  const recent = `
    SELECT id FROM (
      SELECT id, rank, row_number() OVER (PARTITION BY series ORDER BY due_at DESC, attempt DESC) AS place
      FROM ${schema}.runs) AS placed
    WHERE place <= ${RECENT_RUNS} OR rank IN (${RUN_RANK.running}, ${RUN_RANK.ended})`;
  const filters: Partial<Record<Table, string>> = {
    runs: `id IN (${recent} UNION (${latestOfEachKind(schema)}))`,
    outbox: `raised_at > ${ago(OUTBOX_WINDOW)}`,
  };
  return readSql(schema, (table) => filters[table] ?? "true");
}

/** The rows that the snapshot `$1` could not see. Unlike a timestamp or a sequence, this misses no late commit. */
export function changesSql(schema: string): string {
  return readSql(schema, () => "written_by >= pg_snapshot_xmin($1) AND NOT pg_visible_in_snapshot(written_by, $1)");
}

/** Takes a JSON array of ids. */
export function findRunsSql(schema: string): string {
  return `SELECT json_agg(r) AS runs FROM ${schema}.runs AS r WHERE id IN (SELECT json_array_elements_text($1))`;
}

/** Takes one JSON array for each table. Rows are locked in one order, so two writers cannot deadlock. */
export function writeSql(schema: string): string {
  const upserts = TABLES.map((table, index) => {
    const columns = ["rank", ...FIELDS[table].map(columnOf)];
    const updates = [...columns, "written_by"].map((column) => `${column} = excluded.${column}`);
    return `${table} AS (
      INSERT INTO ${schema}.${table} AS stored (id, ${columns.join(", ")})
      SELECT id, ${columns.join(", ")} FROM json_populate_recordset(NULL::${schema}.${table}, $${index + 1}) ORDER BY id
      ON CONFLICT (id) DO UPDATE SET ${updates.join(", ")} WHERE excluded.rank > stored.rank
      RETURNING id)`;
  });
  const counts = TABLES.map((table) => `(SELECT count(*) FROM ${table})`);
  return `WITH ${upserts.join(", ")} SELECT (${counts.join(" + ")})::integer AS kept`;
}

/** Deletes old rows, but keeps the runs on which the verdict rests, and the controls that may still be in force. */
export function pruneSql(schema: string): string {
  return `
    DELETE FROM ${schema}.runs WHERE due_at < ${ago(RETENTION)} AND id NOT IN (${latestOfEachKind(schema)});
    DELETE FROM ${schema}.cursors WHERE to_timestamp(rank / 1000) < ${ago(RETENTION)};
    DELETE FROM ${schema}.controls WHERE made_at < ${ago(RETENTION)} AND id NOT IN (
      SELECT DISTINCT ON (entry, action, rank) id FROM ${schema}.controls
      WHERE action <> 'run' ORDER BY entry, action, rank, made_at DESC)
      AND NOT (action = 'pause' AND rank = ${CONTROL_RANK} AND coalesce(ends_at, 'infinity') > now());
    DELETE FROM ${schema}.outbox WHERE raised_at < ${ago(RETENTION)};`;
}
