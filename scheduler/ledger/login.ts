import type { ClientConfig } from "pg";
import { parseIntoClientConfig } from "pg-connection-string";
import { messageOf, UsageError } from "../../common/errors";
import { readPgUrl } from "../../common/pg-login";
import conventions from "../../glue/athenafarm/conventions.json";
import type { Login } from "./connections";

/** Reads `--pg` as the other commands do. pg's own parser adds the TLS options and any further parameters. */
export function loginFromUrl(text: string, environment: NodeJS.ProcessEnv = process.env): Login {
  const { secret, printable } = readPgUrl(text, environment);
  const { host, port, dbname, username, password, sslrootcert } = secret;
  const url = new URL(printable);
  // JDBC's `ssl=true` has a meaning of its own. A Unix socket has no TLS.
  const mode = host.startsWith("/") ? "disable" : (secret.sslmode ?? (url.searchParams.has("ssl") ? "" : "prefer"));
  const sslmode = mode === "prefer" || mode === "allow" ? "require" : mode;
  // uselibpqcompat gives sslmode the meaning that it has for psql.
  for (const [name, value] of Object.entries({ sslmode, sslrootcert, uselibpqcompat: "true" })) {
    if (value) url.searchParams.set(name, value);
  }
  // An IPv6 address loses its brackets. With no password, pg looks into ~/.pgpass.
  const login = {
    host: host.replace(/^\[|\]$/g, ""),
    port,
    database: dbname,
    user: username,
    password: password || undefined,
  };
  try {
    const config = { ...parseIntoClientConfig(url.href), ...login };
    if (mode === "allow") return { ...config, ssl: false, otherSsl: config.ssl };
    return mode === "prefer" ? { ...config, otherSsl: false } : config;
  } catch (error) {
    throw new UsageError(`The TLS settings of --pg cannot be used: ${messageOf(error)}`);
  }
}

/** Reads a secret by the same keys as the jobs. `ca` holds the authorities that must vouch for the server. */
export function loginFromSecret(id: string, text: string, ca: string): ClientConfig {
  let secret: Record<string, unknown>;
  try {
    secret = Object(JSON.parse(text));
  } catch {
    // The parser's own message quotes the text.
    throw new Error(`The secret ${id} is not JSON.`);
  }
  const { keys, defaults } = conventions.secret;
  const field = (part: keyof typeof keys): string => {
    const value = keys[part].map((key) => secret[key]).find(Boolean) ?? (defaults as Record<string, unknown>)[part];
    if (value === undefined) throw new Error(`The secret ${id} lacks ${part} (or ${keys[part][0]}).`);
    return String(value);
  };
  return {
    host: field("host"),
    port: Number(field("port")),
    database: field("dbname"),
    user: field("username"),
    password: field("password"),
    ssl: { ca },
  };
}
