import { UsageError } from "../../common/errors";
import { parsePgLogin } from "../../common/pg-login";
import { loginFromSecret, loginFromUrl } from "./login";

test.each<[string, NodeJS.ProcessEnv]>([
  ["postgresql://etl:s3cret%40%2F@db:6000/CRM%2FODS", {}],
  ["jdbc:postgresql://db/edv?user=etl&password=s3cret+1", {}],
  ["postgresql:///?dbname=edv", { PGHOST: "db", PGUSER: "etl", PGPORT: "6000", PGPASSWORD: "s3cret" }],
])("the ledger and the jobs read %s alike", (url, environment) => {
  const { host, port, dbname, username, password } = parsePgLogin(url, environment).secret;
  expect(loginFromUrl(url, environment)).toMatchObject({ host, port, database: dbname, user: username, password });
});

test.each<[string, NodeJS.ProcessEnv, object]>([
  ["postgresql:///edv?host=/run/postgresql", {}, { host: "/run/postgresql", password: undefined }],
  ["postgresql://[::1]/edv?application_name=ours", {}, { host: "::1", application_name: "ours" }],
  ["postgresql:///edv?host=/run/postgresql&sslmode=require", {}, { ssl: false }],
  ["postgresql://db/edv?ssl=true", {}, { ssl: true }],
  ["postgresql://db/edv?sslmode=disable", { PGSSLMODE: "require" }, { ssl: false }],
  ["postgresql://db/edv", { PGSSLMODE: "require" }, { ssl: { rejectUnauthorized: false } }],
])("the ledger reads %s", (url, environment, expected) => {
  expect(loginFromUrl(url, environment)).toMatchObject(expected);
});

test("a CA file that is missing is the user's mistake", () => {
  expect(() => loginFromUrl("postgresql://db/edv?sslrootcert=/no/ca.pem", {})).toThrow(UsageError);
});

test("a secret with both styles of key gives the ledger the host that the jobs use", () => {
  const secret = { host: "rds", edv_postgres_hostname: "edv", postgres_port: "", dbname: "d", username: "u" };
  expect(loginFromSecret("id", JSON.stringify(secret), "ca")).toMatchObject({ host: "edv", port: 5432, database: "d" });
  expect(() => loginFromSecret("id", "{}", "ca")).toThrow("The secret id lacks host (or edv_postgres_hostname).");
});
