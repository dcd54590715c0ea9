import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parsePgLogin } from "./pg-login";

const PLAIN = { host: "db", port: 5432, dbname: "edv", username: "etl", password: "" };

test.each<[string, NodeJS.ProcessEnv, object]>([
  ["postgresql://etl@db/edv", {}, {}],
  ["postgres://etl@db:6000/CRM%20ODS", { PGPASSWORD: "s3cret" }, { port: 6000, dbname: "CRM ODS", password: "s3cret" }],
  ["postgresql://etl:s3cret%40%2F@db/edv", { PGPASSWORD: "other" }, { password: "s3cret@/" }],
  ["jdbc:postgresql://db/edv?user=etl&password=s3cret+1", {}, { password: "s3cret+1" }],
  [
    "postgresql://etl@db/edv?sslmode=verify-full&sslrootcert=/ca.pem",
    {},
    { sslmode: "verify-full", sslrootcert: "/ca.pem" },
  ],
  ["postgresql:///edv", { PGHOST: "db", PGUSER: "etl", PGSSLMODE: "require" }, { sslmode: "require" }],
  [
    "postgresql://etl@db/edv?sslmode=require",
    { PGSSLROOTCERT: "/ca.pem" },
    { sslmode: "verify-ca", sslrootcert: "/ca.pem" },
  ],
  ["postgresql://etl@db", {}, { dbname: "etl" }],
])("reads %s", (url, environment, expected) => {
  const { secret, printable } = parsePgLogin(url, environment);
  expect(secret).toEqual({ ...PLAIN, ...expected });
  expect(printable).not.toContain("s3cret");
});

test.each([
  ["host=db password=s3cret", "must be a URL"],
  ["mysql://etl:s3cret@db/edv", "must be a URL"],
  ["postgresql://etl:s3cret%@db/edv", "percent-encoded"],
  ["postgresql://etl:12#s3cret@db/edv", "percent-encoded"],
  ["postgresql://etl:12/s3cret@db/edv", "percent-encoded"],
  ["postgresql://etl:s3cret@db/edv?sslmode=on", "the modes are disable, "],
  ["postgresql://etl:s3cret@db/edv?port=x", "a port from 1"],
  ["postgresql:///edv?host=/run/postgresql", "needs a host and a port"],
])("refuses %s without showing the password", (url, words) => {
  expect(() => parsePgLogin(url, {})).toThrow(words);
  expect(() => parsePgLogin(url, {})).not.toThrow("s3cret");
});

test("a password file serves a command that must not show the password", () => {
  const folder = mkdtempSync(join(tmpdir(), "pass file "));
  const file = join(folder, "pgpass");
  writeFileSync(file, "# logins\r\nother:*:*:etl:wrong\r\ndb:5432:*:etl:s3\\:cret\r\n*:*:*:*:later\r\n");
  const url = `postgresql://etl@db/edv?passfile=${encodeURIComponent(file)}`;
  expect(parsePgLogin(url, {})).toMatchObject({ secret: { password: "s3:cret" }, printable: url });
  expect(parsePgLogin("postgresql://me@db/edv", { PGPASSFILE: file }).secret.password).toBe("later");
  expect(parsePgLogin(url, { PGPASSWORD: "stale" }).secret.password).toBe("s3:cret");
  expect(parsePgLogin("postgresql://me@db/edv", { PGPASSFILE: file, PGPASSWORD: "set" }).secret.password).toBe("set");
  rmSync(folder, { recursive: true });
  expect(() => parsePgLogin(url, {})).toThrow("The password file of --pg cannot be read");
});

test("a mode that demands TLS verifies against ~/.postgresql/root.crt, if that exists", () => {
  const HOME = mkdtempSync(join(tmpdir(), "home-"));
  const read = (mode: string) => parsePgLogin(`postgresql://etl@db/edv?sslmode=${mode}`, { HOME }).secret;
  expect(read("require")).toEqual({ ...PLAIN, sslmode: "require" });
  const sslrootcert = join(HOME, ".postgresql", "root.crt");
  mkdirSync(join(HOME, ".postgresql"));
  writeFileSync(sslrootcert, "");
  expect(["require", "verify-full", "prefer"].map(read)).toEqual([
    { ...PLAIN, sslmode: "verify-ca", sslrootcert },
    { ...PLAIN, sslmode: "verify-full", sslrootcert },
    { ...PLAIN, sslmode: "prefer" },
  ]);
  rmSync(HOME, { recursive: true });
});
