import { MAIN_STAGES } from "../common/pipeline/jobs";
import { isAllowed } from "../test/deploy/iam";
import { jobsOf } from "./deployed-jobs";
import { jobArguments } from "./job-arguments";
import { parseConfig } from "./load";
import { placesOf } from "./places";
import { planLakeGrants } from "./policies/lake-formation";
import { planRoles } from "./policies/roles";
import type { ConfigInput } from "./schema";
import { warningsAbout } from "./warnings";

const [SAP, TRACT, SYNC] = ["Ingest-SSS-Farmrecords", "Transform-Tract-Producer-Year", "Sync-Iceberg-To-RDS"];
const role = (name: string) => ({ roleArn: `arn:aws:iam::123456789012:role/${name}` });
const configWith = (keys: Partial<ConfigInput>) => parseConfig({ deployEnv: "DEV", ...keys });
const jobIn = (keys: Partial<ConfigInput>, job: string) => jobsOf(configWith(keys)).find(({ name }) => name === job);

test.each<[Partial<ConfigInput>, boolean]>([
  [{}, true],
  [{ glueRuns: "each" }, false],
  [{ roles: { jobs: role("all").roleArn } }, true],
  [{ jobs: { Operate: role("operate") } }, true],
  [{ jobs: { [SAP]: role("ingest") } }, false],
  [{ jobs: { [SAP]: role("ingest"), Pipeline: role("night") } }, true],
  [{ jobs: { [SAP]: role("ingest") }, glueRuns: "one" }, true],
])("with %j, Main is one Glue job: %s", (keys, isOne) => {
  expect(jobIn(keys, "Pipeline") !== undefined).toBe(isOne);
  expect(jobIn(keys, SAP)).toBeDefined();
});

test("Pipeline has the largest workers of any step, and time for the slowest step of each stage", () => {
  expect(jobIn({}, "Pipeline")).toMatchObject({
    workers: 2,
    sparkWorkers: 10,
    workerType: "G.2X",
    timeoutMinutes: 490,
  });
  const jobs = { [SAP]: { workerType: "G.4X", timeoutMinutes: 200 }, [SYNC]: { workers: 12 } } as const;
  expect(jobIn({ jobs }, "Pipeline")).toMatchObject({ workers: 12, workerType: "G.4X", timeoutMinutes: 510 });
  expect(jobIn({ jobs: { ...jobs, Pipeline: { workers: 3 } } }, "Pipeline")).toMatchObject({
    workers: 3,
    sparkWorkers: 3,
  });
});

test("timeouts that are each allowed stay so, however long they are together", () => {
  const long = { timeoutMinutes: 70 * 60 };
  expect(jobIn({ jobs: { [SAP]: long, [TRACT]: long, [SYNC]: long } }, "Pipeline")?.timeoutMinutes).toBe(7 * 24 * 60);
});

test("Pipeline is told each step's own timeout and arguments, and ends with the sync or with Publish", () => {
  const config = configWith({ jobs: { [TRACT]: { timeoutMinutes: 7 } } });
  const given =
    jobsOf(config)
      .map((job) => jobArguments(config, job, { warehouse: "/w" }))
      .at(-1) ?? {};
  const { withSync, withoutSync } = JSON.parse(String(given["--steps"]));
  expect(given).not.toHaveProperty("--target_database");
  expect(withSync[0][0].arguments).toEqual({ "--target_database": "athenafarm_dev_raw" });
  const args = { "--target_database": "athenafarm_dev_gold", "--hold": "true" };
  expect(withSync[1][0]).toEqual({ job: TRACT, timeoutMinutes: 7, arguments: args });
  expect([withSync.slice(2), withoutSync.slice(2)]).toMatchObject([[[{ job: SYNC }]], [[{ job: "Publish" }]]]);
});

test("Publish needs no new role where the transforms have existing ones", () => {
  const config = configWith({ jobs: { [TRACT]: role("tracts") } });
  const plans = new Map(planRoles(config, placesOf(config, "123456789012")).map((plan) => [plan.id, plan]));
  expect(plans.get("Publish")?.existingArn).toBe(role("tracts").roleArn);
  expect(JSON.stringify(plans.get(TRACT)?.policy)).toContain("log-group:/aws-glue/jobs/FSA-DEV-ATHENAFARM-Publish/");
});

test("settings for a Pipeline that is not deployed are pointed out", () => {
  const warnings = warningsAbout(configWith({ glueRuns: "each", jobs: { Pipeline: { workers: 4 } } }));
  expect(warnings.map(({ found }) => found)).toContainEqual(expect.stringContaining("jobs.Pipeline has no effect"));
});

test("every job but the ingests may finish a publishing that was cut short, in IAM and in Lake Formation", () => {
  const config = configWith({ models: { totals: { key: [] } }, lakeFormation: { enabled: true } });
  const places = placesOf(config, "123456789012");
  const state = ["publishing.json", "held/x", "publications/x", "checkpoints/x", "changes/x", "reserves/x"];
  const files = [...state.map((path) => places.warehouse.at(`_athenafarm/${path}`)), places.database("gold").at("x")];
  const needs = [
    ...["Get", "Put", "Delete"].flatMap((verb) =>
      files.map(({ uri }) => ({ action: `s3:${verb}Object`, resource: uri.replace("s3://", "arn:aws:s3:::") })),
    ),
    ...["Create", "Update"].map((verb) => ({
      action: `glue:${verb}Table`,
      resource: places.arn("glue", "table/athenafarm_dev_gold/x_history"),
    })),
  ];
  const expected = jobsOf(config).flatMap(({ name }) => (MAIN_STAGES.ingest.some((each) => each === name) ? [] : name));
  expect(expected).toEqual(expect.arrayContaining(["Pipeline", "Publish", SYNC, "Operate", "Iceberg-Maintenance"]));
  const allowed = planRoles(config, places).filter(({ policy }) =>
    needs.every((need) => isAllowed(policy.Statement, need)),
  );
  expect(allowed.map(({ id }) => id)).toEqual(expected);
  const creating = planLakeGrants(config, places).filter(
    ({ on, permissions }) => on === "gold" && permissions.includes("CREATE_TABLE"),
  );
  expect(creating.map((grant) => grant.role)).toEqual(expected);
});
