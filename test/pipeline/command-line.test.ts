import { readdirSync } from "node:fs";
import { expectFailure, startCli, temporaryFolder } from "./cli";

jest.setTimeout(120_000);

const folder = temporaryFolder();
const HERE = "run main --landing sap --warehouse lake --pg postgresql://etl@127.0.0.1/edv";

test.each<[string, RegExp]>([
  [`${HERE} --input {"ful_load":true}`, /"ful_load" is unknown/],
  [`${HERE} --input {"full_load":"maybe"}`, /"full_load" is "maybe"/],
  [`${HERE} --input {full_load}`, /--input is not valid JSON/],
  [`${HERE} --sync --input {"skip_rds_sync":true}`, /--sync contradicts/],
  [`${HERE} --engine spark --input {"engine":"DuckDB"}`, /--engine contradicts/],
  [`${HERE} --force row_loss --input {"force":["old_period"]}`, /--force contradicts/],
  [`${HERE} --force false --input {"force":true}`, /--force contradicts/],
  [`${HERE} --force row_loss,row_los`, /row_los"/],
  [`${HERE} --engine duck`, /"engine" is "duck"/],
  ["demo --rows many", /--rows is "many"/],
  ["demo --rows 999", /--rows is "999"/],
  ["demo --engine duck", /"engine" is "duck"/],
  ["job Sync-Iceberg-To-RDS --warehouse lake --engine duck", /"engine" is "duck"/],
  ["run maintenance --warehouse lake --engine spark", /for "run main" only/],
  [`${HERE} --env dev`, /--env runs on AWS/],
  [`${HERE} --pg edv`, /--pg must be a URL/],
  [`${HERE} --warehouse s3://bucket`, /must be a folder on this machine/],
  ["run main --warehouse lake", /needs --landing, --pg/],
  ["run maintenance --warehouse lake --full-load", /for "run main" only/],
  ["job Ingest", /no job "Ingest". The jobs are Ingest-SSS/],
  ["job Ingest-SSS-Farmrecords --iceberg_warehouse lake", /needs --landing/],
  ["job Pipeline --warehouse lake", /Start it with "athenafarm run main"/],
  ["job Sync-Iceberg-To-RDS --warehouse lake", /needs --pg/],
  ["job Sync-Iceberg-To-RDS --warehouse lake --full-load=maybe", /"full_load" is "maybe"/],
  ["job Sync-Iceberg-To-RDS --full_load --warehouse lake", /--full_load has no value/],
  ["job Sync-Iceberg-To-RDS --env dev --settings {}", /takes only --full_load, --as_of, --force/],
])("%s is refused with status 2, before anything is made", async (line, message) => {
  await expectFailure(startCli([...line.split(" "), "--json"], folder), 2, message);
  expect(readdirSync(folder)).toEqual([]);
});
