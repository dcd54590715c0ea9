import { JOBS } from "../common/pipeline/jobs";
import { fileNameOf, WHEELS } from "../common/pipeline/wheels";
import { statesOf, type TaskState } from "../states/language";
import { ALL_EXISTING, ALL_OPTIONS } from "../test/deploy/configs";
import { isAllowed } from "../test/deploy/iam";
import { type Resource, synth } from "../test/deploy/synthesized";
import type { ConfigInput } from "../index";

const dev = synth({ deployEnv: "DEV" });
const gov = synth(ALL_OPTIONS);
const existing = synth(ALL_EXISTING);

describe("jobs", () => {
  test("get Glue 5.1, Iceberg, the S3A region, auto scaling, their overrides and logs that expire", () => {
    const logs = "/aws-glue/jobs/FSA-GOV-FARM_NEXT-Sync-Iceberg-To-RDS";
    expect(gov.named("glue_job", "Sync-Iceberg-To-RDS")).toMatchObject({
      glue_version: "5.1",
      number_of_workers: 3,
      worker_type: "G.1X",
      timeout: 600,
      max_retries: 0,
      default_arguments: {
        "--datalake-formats": "iceberg",
        "--enable-auto-scaling": "true",
        "--custom-logGroup-prefix": logs,
        "--conf": expect.stringMatching(
          /^spark.sql.extensions=.* --conf spark.hadoop.fs.s3a.endpoint.region=us-gov-west-1$/,
        ),
        "--extra-py-files": expect.stringMatching(/\/code\/[0-9a-f]{16}\/athenafarm.zip$/),
      },
    });
    expect(gov.values("cloudwatch_log_group", "name")).toEqual(
      expect.arrayContaining([`${logs}/error`, `${logs}/output`]),
    );
    expect(new Set(gov.values("cloudwatch_log_group", "retention_in_days"))).toEqual(new Set([90]));
  });

  test.each<[ConfigInput["jobs"], string | undefined]>([
    [{ "Ingest-PG-CDC-Targets": { workers: 3 } }, "true"],
    [
      { "Ingest-PG-CDC-Targets": { workers: 2 }, "Iceberg-Maintenance": { workers: 9 }, Operate: { workers: 9 } },
      undefined,
    ],
  ])("with the overrides %j get the config's engine, and --cluster %s, but for Maintenance", (jobs, cluster) => {
    const { named } = synth({ deployEnv: "DEV", engine: "duckdb", jobs });
    for (const { name } of JOBS) {
      const given = named("glue_job", name)?.default_arguments as Resource;
      const expected = name === "Iceberg-Maintenance" ? [undefined, undefined] : ["duckdb", cluster];
      expect([name, given["--default_engine"], given["--cluster"]]).toEqual([name, ...expected]);
    }
  });

  test.each<[Partial<ConfigInput>, number]>([
    [{}, 2],
    [{ engine: "spark" }, 10],
    [{ jobs: { "Ingest-PG-CDC-Targets": { workers: 3 } } }, 10],
  ])("with %j the SAP ingest gets %d workers, and Maintenance its own", (settings, workers) => {
    const { named } = synth({ deployEnv: "DEV", ...settings });
    expect(["Farmrecords", "Maintenance"].map((job) => named("glue_job", job)?.number_of_workers)).toEqual([
      workers,
      4,
    ]);
  });

  test("get more workers from the state machine in a run that asks for Spark", () => {
    const { States } = JSON.parse(String(dev.named("sfn_state_machine", "Main")?.definition));
    expect(States.UseSparkWorkers.Parameters).toMatchObject({ "Ingest-SSS-Farmrecords": 10, Operate: 4 });
    expect(new Set(Object.values(States.UseUsualWorkers.Parameters))).toEqual(new Set([2]));
  });

  test("all install the uploaded wheels with no index, and may read them", () => {
    const { named, statements } = synth({ deployEnv: "DEV", artifactsS3Path: "s3://artifacts" });
    for (const { name } of JOBS) {
      const given = named("glue_job", name)?.default_arguments as Resource;
      const uris = String(given["--additional-python-modules"]).split(",");
      expect(given["--python-modules-installer-option"]).toBe("--no-index");
      expect(uris.map((uri) => uri.split("/").at(-1))).toEqual(WHEELS.map(fileNameOf));
      const needs = uris.map((uri) => ({ action: "s3:GetObject", resource: uri.replace("s3://", "arn:aws:s3:::") }));
      expect(needs.filter((need) => !isAllowed(statements(name), need))).toEqual([]);
    }
  });

  test("have tasks that outlast an overridden timeout", () => {
    const states = new Map(statesOf(JSON.parse(String(gov.named("sfn_state_machine", "Main")?.definition))));
    expect((states.get("Pipeline") as TaskState).TimeoutSeconds).toBeGreaterThan(600 * 60);
  });

  test("are the same with a Glue run for each step, but for Pipeline, and Main then starts them itself", () => {
    const each = synth({ ...ALL_OPTIONS, glueRuns: "each" });
    expect(each.all("glue_job")).toEqual(gov.all("glue_job").filter(({ name }) => !String(name).endsWith("-Pipeline")));
    const states = new Map(statesOf(JSON.parse(String(each.named("sfn_state_machine", "Main")?.definition))));
    expect((states.get("SyncToRDS") as TaskState).TimeoutSeconds).toBeGreaterThan(600 * 60);
  });

  test("join the VPC only for PostgreSQL", () => {
    const joined = existing.all("glue_job").filter((job) => job.connections);
    expect(joined.map((job) => String(job.name).split("-").at(-1))).toEqual([
      "Targets",
      "Tables",
      "Operate",
      "Pipeline",
      "RDS",
    ]);
    expect(joined[0]?.connections).toEqual(["their-connection"]);
  });
});

test("a setting that looks like Terraform's templates reaches the job as it was written", () => {
  const marker = "_DONE${day}%{x}$${y}";
  const { default_arguments } = synth({ deployEnv: "DEV", landing: { marker } }).named(
    "glue_job",
    "Ingest-SSS-Farmrecords",
  );
  expect(JSON.parse(Buffer.from(default_arguments["--settings"], "base64").toString()).landing).toEqual({ marker });
});
