import { existsSync, readFileSync } from "node:fs";
import { userInfo } from "node:os";
import { join, resolve } from "node:path";
import { messageOf, UsageError } from "./errors";

export interface PgLogin {
  /** In the form of an RDS secret, which is what the jobs read. */
  readonly secret: {
    readonly host: string;
    readonly port: number;
    readonly dbname: string;
    readonly username: string;
    readonly password: string;
    readonly sslmode?: string;
    readonly sslrootcert?: string;
  };
  /** The URL without its password. */
  readonly printable: string;
}

const SSL_MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"];

function parseUrl(text: string): URL {
  try {
    const url = new URL(text.replace(/^jdbc:/, ""));
    decodeURIComponent(url.href);
    // An @ after the host is the rest of a password that held a slash.
    if (/^postgres(ql)?:$/.test(url.protocol) && !url.hash && !url.pathname.includes("@")) return url;
  } catch {
    // The parser's own error holds the URL, and so the password.
  }
  throw new UsageError(
    "--pg must be a URL such as postgresql://user@host:5432/database. " +
      "A password goes in PGPASSWORD, or in the URL with its special characters percent-encoded.",
  );
}

/** Reads a file in the form of ~/.pgpass. The first line whose host, port, database and user match has the password. */
function passwordInFile(file: string, login: readonly string[]): string | undefined {
  let text: string;
  try {
    text = readFileSync(file, "utf8");
  } catch (error) {
    throw new UsageError(`The password file of --pg cannot be read: ${messageOf(error)}`);
  }
  const fieldsOf = (line: string): string[] =>
    [...line.matchAll(/(?:\\.|[^:\\])+/g)].map(([field]) => field.replace(/\\(.)/g, "$1"));
  const matches = (fields: string[]): boolean =>
    login.every((part, index) => ["*", part].includes(fields[index] ?? ""));
  return text.split(/\r?\n/).map(fieldsOf).find(matches)?.[4];
}

/** As in psql, a mode that demands TLS finds its authorities in ~/.postgresql/root.crt, and `require` then verifies. */
function tlsOf(sslmode?: string, named?: string, home?: string): Pick<PgLogin["secret"], "sslmode" | "sslrootcert"> {
  const usual = home && /^(require|verify-)/.test(sslmode ?? "") ? [join(home, ".postgresql", "root.crt")] : [];
  const sslrootcert = named ? resolve(named) : usual.find(existsSync);
  return { sslmode: sslmode === "require" && sslrootcert ? "verify-ca" : sslmode, sslrootcert };
}

/**
 * Reads `--pg` for every command, as psql does: what the URL leaves out comes from PGPASSWORD and the other PG
 * variables. A leading `jdbc:` is allowed.
 */
export function readPgUrl(text: string, environment: NodeJS.ProcessEnv = process.env): PgLogin {
  const url = parseUrl(text);
  // Unlike a web form, psql does not take a plus sign for a space.
  const query = new URLSearchParams(url.search.replaceAll("+", "%2B"));
  const setting = (name: string, variable?: string, inUrl = ""): string | undefined =>
    query.get(name) || decodeURIComponent(inUrl) || (variable && environment[variable]) || undefined;

  const host = setting("host", "PGHOST", url.hostname) ?? "localhost";
  const port = Number(setting("port", "PGPORT", url.port) ?? 5432);
  const username = setting("user", "PGUSER", url.username) ?? userInfo().username;
  const dbname = setting("dbname", "PGDATABASE", url.pathname.slice(1)) ?? username;
  const passfile = setting("passfile", "PGPASSFILE");
  // Unlike in psql, a file that the URL names outranks PGPASSWORD, which may be left over from another database.
  const passwordVariable = query.get("passfile") ? undefined : "PGPASSWORD";
  const password =
    setting("password", passwordVariable, url.password) ??
    (passfile && passwordInFile(passfile, [host, String(port), dbname, username])) ??
    "";
  const tls = tlsOf(setting("sslmode", "PGSSLMODE"), setting("sslrootcert", "PGSSLROOTCERT"), environment.HOME);
  if (!Number.isInteger(port) || port < 1 || port > 65_535) throw new UsageError("--pg needs a port from 1 to 65535.");

  url.password = "";
  if (query.has("password")) url.searchParams.delete("password");
  return {
    secret: { host, port, dbname, username, password, ...tls },
    printable: url.href,
  };
}

/** The login of the jobs. They connect by JDBC, which knows no Unix socket and only psql's TLS modes. */
export function parsePgLogin(text: string, environment: NodeJS.ProcessEnv = process.env): PgLogin {
  const login = readPgUrl(text, environment);
  const { host, sslmode } = login.secret;
  if (host.startsWith("/")) throw new UsageError(`--pg names the socket ${host}, but a job needs a host and a port.`);
  if (sslmode && !SSL_MODES.includes(sslmode)) {
    throw new UsageError(`--pg has sslmode "${sslmode}", but the modes are ${SSL_MODES.join(", ")}.`);
  }
  return login;
}
