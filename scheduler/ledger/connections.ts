import { type ClientConfig, DatabaseError, Pool, type QueryResult, type QueryResultRow } from "pg";
import { SECOND } from "../../common/durations";
import { messageOf } from "../../common/errors";

export interface Login extends ClientConfig {
  /** What to try if the server will not have `ssl`. It gives psql's modes `prefer` and `allow`, which pg lacks. */
  readonly otherSsl?: ClientConfig["ssl"];
}

const CONNECT_TIMEOUT = 3 * SECOND;
const QUERY_TIMEOUT = 5 * SECOND;
/** Among other things, pg_hba.conf has no line for a connection that is, or is not, encrypted. */
const NOT_AUTHORIZED = "28000";

function openPool(config: ClientConfig): Pool {
  const pool = new Pool({
    application_name: "athenafarm-scheduler",
    max: 2,
    connectionTimeoutMillis: CONNECT_TIMEOUT,
    statement_timeout: QUERY_TIMEOUT,
    // For a network that has gone silent. The pool discards the connection of any query that fails.
    query_timeout: QUERY_TIMEOUT + SECOND,
    ...config,
  });
  // The server ended an idle connection. The pool drops it, and the next query opens another.
  return pool.on("error", () => undefined);
}

/** A certificate that fails its check is no such refusal, and so never leads to plain text. */
const wantsOtherSsl = (error: unknown): boolean =>
  error instanceof DatabaseError ? error.code === NOT_AUTHORIZED : messageOf(error).includes("does not support SSL");

/** The ledger's connections, with or without TLS as the login and the server agree. */
export class Connections {
  private readonly first: Pool;
  private readonly second?: Pool;

  constructor({ otherSsl, ...config }: Login) {
    this.first = openPool(config);
    this.second = otherSsl === undefined ? undefined : openPool({ ...config, ssl: otherSsl });
  }

  query<Result extends QueryResultRow>(sql: string, values?: string[]): Promise<QueryResult<Result>> {
    const { first, second } = this;
    // The second choice holds only while its connections last, since a server may come back with other settings.
    if (second?.totalCount) return second.query(sql, values);
    return first
      .query<Result>(sql, values)
      .catch((error: unknown) => (second && wantsOtherSsl(error) ? second.query(sql, values) : Promise.reject(error)));
  }

  async end(): Promise<void> {
    await Promise.all([this.first.end(), this.second?.end()]);
  }
}
