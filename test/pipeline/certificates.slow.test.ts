import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { rootCertificates } from "node:tls";
import { createSample } from "../../local/sample";
import { type Postgres, startPostgres } from "../../local/setup/postgres";
import { expectFailure, jsonOf, RUN_TIMEOUT_MS, startCli, temporaryFolder } from "./cli";

jest.setTimeout(RUN_TIMEOUT_MS);

const folder = temporaryFolder();
let postgres: Postgres;

function ingest(caFile: string) {
  const places = ["--warehouse", "lake", "--pg", `${postgres.url}?sslmode=require`];
  return startCli(["job", "Ingest-PG-Reference-Tables", ...places, "--json"], folder, { PGSSLROOTCERT: caFile });
}

beforeAll(async () => {
  postgres = await startPostgres({ tls: true });
  await createSample({ rows: 300, landing: join(folder, "sap"), databases: [postgres.url] });
});
afterAll(() => postgres.stop());

test("under sslmode=require, a job holds the server's certificate against sslrootcert", async () => {
  const others = join(folder, "others.pem");
  writeFileSync(others, rootCertificates.slice(0, 3).join("\n"));
  await expectFailure(ingest(others), 1, /Name the authority that signed the server's certificate/);
  writeFileSync(others, `\n${readFileSync(String(postgres.caFile))}`, { flag: "a" });
  expect(await jsonOf(ingest(others))).toMatchObject({ status: "SUCCEEDED" });
});
