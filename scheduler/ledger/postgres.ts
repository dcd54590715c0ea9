import { DatabaseError, type QueryResultRow } from "pg";
import { SECOND } from "../../common/durations";
import { messageOf } from "../../common/errors";
import { type Outcome, publicOutcome } from "../outcome";
import { Connections, type Login } from "./connections";
import { type RowBatch, type Ledger, type Row, type Run, type Table, TABLES } from "./rows";
import {
  changesSql,
  columnOf,
  FIELDS,
  findRunsSql,
  firstReadSql,
  LEDGER_VERSION,
  migrationSql,
  pruneSql,
  quoteSchema,
  writeSql,
} from "./sql";

const UNDEFINED_TABLE = "42P01";
/** A wrong password, a database that does not exist, a missing right, or a pooler's refusal. */
const REFUSED = /^(28|3D|42501|08P01)/;
/** At this pace a wrong secret costs 15 logins in ten minutes, and its repair is noticed within one. */
const LOGIN_PAUSE = 45 * SECOND;

/** JavaScript and PostgreSQL write a year past 9999 differently, and this is still 9999 in every zone. */
const LAST_INSTANT = Date.UTC(9999, 11, 30);

const isInstant = (field: string): boolean => field.endsWith("At");
const codeOf = (error: unknown): string => (error instanceof DatabaseError && error.code) || "";

/** PostgreSQL refuses NUL and half a surrogate pair. One of them in a failure's cause would block every write. */
function storable(_key: string, value: unknown): unknown {
  return typeof value === "string" ? value.replace(/[\0\p{Surrogate}]/gu, "\ufffd") : value;
}

/** An instant that PostgreSQL refuses would block every write too. */
const withinRange = (instant: number): number => (instant <= LAST_INSTANT ? Math.max(instant, 0) : LAST_INSTANT);

function toRecord(row: Row): object {
  const toValue = (field: string, value: unknown): unknown =>
    isInstant(field) && typeof value === "number" ? new Date(withinRange(value)) : value;
  return Object.fromEntries(Object.entries(row).map(([field, value]) => [columnOf(field), toValue(field, value)]));
}

function fromRecord(table: Table, record: Record<string, unknown>): object {
  const fields = ["id", "rank", ...FIELDS[table]].filter((field) => record[columnOf(field)] !== null);
  const valueOf = (field: string, value: unknown): unknown => {
    if (field === "outcome") return publicOutcome(value as Outcome);
    return isInstant(field) ? withinRange(Date.parse(String(value))) : value;
  };
  return Object.fromEntries(fields.map((field) => [field, valueOf(field, record[columnOf(field)])]));
}

/** The ledger in PostgreSQL. Each call is one round trip, so no lock or transaction outlives a frozen replica. */
export class PostgresLedger implements Ledger {
  private readonly schema: string;
  private pool?: Promise<Connections>;
  private openedAt = 0;
  private snapshot?: string;
  /** The latest refusal. No login is tried before `until`. */
  private refusal?: { readonly error: unknown; readonly until: number };

  /** `login` is asked again after a refusal, since a secret may have been rotated. */
  constructor(
    private readonly login: () => Promise<Login>,
    schemaName: string,
  ) {
    this.schema = quoteSchema(schemaName);
  }

  async read(): Promise<RowBatch> {
    const since = this.snapshot;
    if (since === undefined) await this.migrate();
    const [sql, values] = since === undefined ? [firstReadSql(this.schema)] : [changesSql(this.schema), [since]];
    const result = await this.query<Record<Table, Record<string, unknown>[]> & { snapshot: string }>(sql, values);
    this.snapshot = result?.snapshot;
    return Object.fromEntries(
      TABLES.map((table) => [table, result?.[table].map((record) => fromRecord(table, record))]),
    );
  }

  async findRuns(ids: readonly string[]): Promise<Run[]> {
    const values = [JSON.stringify(ids, storable)];
    const result = await this.query<{ runs: Record<string, unknown>[] | null }>(findRunsSql(this.schema), values);
    return (result?.runs ?? []).map((record) => fromRecord("runs", record) as Run);
  }

  async write(changes: RowBatch): Promise<number> {
    const values = TABLES.map((table) => JSON.stringify((changes[table] ?? []).map(toRecord), storable));
    return (await this.query<{ kept: number }>(writeSql(this.schema), values))?.kept ?? 0;
  }

  async prune(): Promise<void> {
    await this.query(pruneSql(this.schema));
  }

  async close(): Promise<void> {
    const { pool } = this;
    this.pool = undefined;
    await pool?.then((opened) => opened.end()).catch(() => undefined);
  }

  /** Looks before it changes anything, so that a login without the right to create can use a schema made by a DBA. */
  private async migrate(): Promise<void> {
    const found = await this.query<{ version: number }>(
      `SELECT max(version) AS version FROM ${this.schema}.migrations`,
    ).catch((error: unknown) => (codeOf(error) === UNDEFINED_TABLE ? undefined : Promise.reject(error)));
    if ((found?.version ?? 0) < LEDGER_VERSION) await this.query(migrationSql(this.schema));
  }

  private async openPool(): Promise<Connections> {
    this.openedAt = performance.now();
    return new Connections(await this.login());
  }

  private async query<Result extends QueryResultRow>(sql: string, values?: string[]): Promise<Result | undefined> {
    const { refusal } = this;
    if (refusal && performance.now() < refusal.until) throw refusal.error;
    let pool: Connections | undefined;
    try {
      pool = await (this.pool ??= this.openPool());
      return (await pool.query<Result>(sql, values)).rows?.[0];
    } catch (error) {
      // The server may come back restored or empty, so the next read starts afresh.
      this.snapshot = undefined;
      const now = performance.now();
      const isRefused = !pool || REFUSED.test(codeOf(error)) || messageOf(error).startsWith("SASL");
      // A first refusal is followed by no pause, since a rotated secret mends it at once.
      const isRepeat = refusal && now - refusal.until < LOGIN_PAUSE;
      if (isRefused) this.refusal = { error, until: isRepeat ? now + LOGIN_PAUSE : now };
      // The secret is read again in any lasting failure: it may have named the wrong host.
      if (isRefused || now - this.openedAt > LOGIN_PAUSE) void this.close();
      throw error;
    }
  }
}
