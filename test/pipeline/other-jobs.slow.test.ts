import { mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { CloudWatchLogs } from "@aws-sdk/client-cloudwatch-logs";
import { Glue } from "@aws-sdk/client-glue";
import { S3 } from "@aws-sdk/client-s3";
import { DuckDBInstance } from "@duckdb/node-api";
import { Client } from "pg";
import { startPostgres } from "../../local/setup/postgres";
import { type Moto, startMoto } from "../support/moto";
import { jsonOf, RUN_TIMEOUT_MS, startCli, temporaryFolder } from "./cli";

jest.setTimeout(RUN_TIMEOUT_MS);

const folder = temporaryFolder();
const job = (line: string, ...more: string[]) => startCli(["job", ...line.split(" "), ...more], folder);
const filesIn = (name: string): string[] =>
  readdirSync(join(folder, name), { recursive: true, encoding: "utf8" })
    .filter((path) => path.includes("."))
    .sort();

describe("Extract-Tables", () => {
  const addn = { table_name: "ias.addn", min_year: 2020, max_year: 2021, cur: ["Y", "D"], predicates_path: null };
  const partitions = ["addn/taxyr=2020/cur=Y/part-0.parquet", "addn/taxyr=2021/cur=D/part-0.parquet"];
  let postgres: Awaited<ReturnType<typeof startPostgres>>;
  let moto: Moto;

  beforeAll(async () => {
    [postgres, moto] = await Promise.all([startPostgres(), startMoto()]);
    const client = new Client(postgres.url);
    await client.connect();
    await client.query(`CREATE SCHEMA ias; CREATE TABLE ias.addn AS
      SELECT * FROM (VALUES (2020, 'Y', 0.5), (2021, 'D', 1), (2021, 'N', 2)) AS given (taxyr, cur, area)`);
    await client.end();
  });
  afterAll(() => Promise.all([postgres.stop(), moto.stop()]));

  test("needs no warehouse, and leaves only its partitions", async () => {
    const run = job(`Extract-Tables --pg ${postgres.url} --OUTPUT_PATH ias --json-string`, JSON.stringify({ addn }));
    expect(await run.finished).toMatchObject({ code: 0, stdout: expect.stringContaining("1 of 1 tables, 2 rows") });
    expect(filesIn("ias")).toEqual(partitions);
  });

  test("uploads a batch of the config, starts the crawler and sends its log", async () => {
    const aws = { endpoint: moto.url, forcePathStyle: true };
    const [s3, glue, logs] = [new S3(aws), new Glue(aws), new CloudWatchLogs(aws)];
    await s3.createBucket({ Bucket: "lake" });
    const [emptied, other] = ["addn/taxyr=2020/cur=D/part-0.parquet", "addn/taxyr=2019/cur=Y/part-0.parquet"];
    for (const Key of [emptied, other]) await s3.putObject({ Bucket: "lake", Key, Body: "old" });
    await glue.createCrawler({ Name: "ias", Role: "crawler", Targets: { S3Targets: [{ Path: "s3://lake" }] } });
    const extract = { outputPath: "s3://out", uploadPath: "s3://lake", crawler: "ias", batches: { daily: { addn } } };
    mkdirSync(join(folder, "config"));
    writeFileSync(join(folder, "config/qa.json"), JSON.stringify({ deployEnv: "QA", ownTables: { extract } }));

    const steps = "--upload-data --run-glue-crawler --upload-logs";
    const line = `job Extract-Tables --pg ${postgres.url} --OUTPUT_PATH uploaded --batch daily ${steps} --json`;
    const env = { ATHENAFARM_ENV: "qa", AWS_ENDPOINT_URL: moto.url, AWS_DEFAULT_REGION: "us-east-1" };
    await jsonOf(startCli(line.split(" "), folder, env));
    expect((await s3.listObjectsV2({ Bucket: "lake" })).Contents?.map(({ Key }) => Key)).toEqual([
      other,
      ...partitions,
    ]);
    expect(moto.calls.filter(({ headers }) => headers["x-amz-target"] === "AWSGlue.StartCrawler")).toHaveLength(1);
    const logGroupName = "/aws-glue/jobs/FSA-QA-ATHENAFARM-Extract-Tables/batches";
    const { events } = await logs.filterLogEvents({ logGroupName });
    expect(events?.map(({ message }) => message)).toContain("ias.addn: rows 2, files 2, new files 2");
  });
});

test("Consolidate-Landing prints its METRICS line on the terminal", async () => {
  mkdirSync(join(folder, "landing/2025/11/02"), { recursive: true });
  const duck = await (await DuckDBInstance.create()).connect();
  await duck.run(`COPY (SELECT n % 40 AS chargeback_id, n AS updated_at FROM range(50) AS numbers (n))
    TO '${folder}/landing/2025/11/02/1.parquet'`);
  const run = job(
    "Consolidate-Landing --SOURCE_PATH landing --OUTPUT_PATH days --KEY_COLUMNS chargeback_id",
    ..."--OUTPUT_FILE_COUNT 3 --COMPRESSION_CODEC snappy --PARTITION_DATE 2025-11-02".split(" "),
  );
  const metrics = /^METRICS: records_processed=50, duplicates_removed=10, output_files=3, duration_seconds=[\d.]+$/m;
  expect(await run.finished).toMatchObject({ code: 0, stdout: expect.stringMatching(metrics) });
  expect(filesIn("days")).toEqual(Array(3).fill(expect.stringMatching(/^year=2025\/month=11\/day=02\/.*\.parquet$/)));
});

test("Curate-Events prints the counts of both tables", async () => {
  const event = { message_id: "1", idempotency_key: "a", publish_time: "2026-01-10T12:00:00Z", payload: '{"n": 1}' };
  mkdirSync(join(folder, "events"));
  writeFileSync(join(folder, "events/1.jsonl"), `${JSON.stringify(event)}\nnot JSON\n`);
  const printed = await jsonOf(job("Curate-Events --SOURCE_PATH events --warehouse lake --json"));
  expect(printed).toMatchObject({ status: "SUCCEEDED", rows: 1, errors: 1 });
});
