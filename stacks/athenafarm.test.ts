import { AwsProvider } from "@cdktf/provider-aws/lib/provider";
import { Vpc } from "@cdktf/provider-aws/lib/vpc";
import { TerraformStack, Testing } from "cdktf";
import { contract } from "../glue/athenafarm/farm/config.json";
import { ALL_EXISTING, ALL_OPTIONS } from "../test/deploy/configs";
import { synth } from "../test/deploy/synthesized";
import { Athenafarm, parseConfig } from "../index";

const dev = synth({ deployEnv: "DEV" });
const gov = synth(ALL_OPTIONS);
const existing = synth(ALL_EXISTING);

describe("names", () => {
  test("are those that the agency's commands use", () => {
    const databases = ["cdc", "gold", "raw", "ref"].map((layer) => `athenafarm_dev_${layer}`);
    expect(dev.values("glue_catalog_database", "name").sort()).toEqual([...databases, "sss-farmrecords"]);
    expect(dev.values("glue_crawler", "name")).toEqual(["FSA-DEV-SSS-Farmrecords-Crawler"]);
    expect(dev.values("glue_job", "name")).toContain("FSA-DEV-ATHENAFARM-Ingest-SSS-Farmrecords");
    expect(dev.values("sfn_state_machine", "name")).toContain("FSA-DEV-ATHENAFARM-Maintenance");
    expect(dev.values("lambda_function", "function_name")).toContain("FSA-DEV-ATHENAFARM-NotifyPipeline");
  });

  test.each([{ deployEnv: "PROD" }, { deployEnv: "DEV", project: "ATHENAFARM2" }])(
    "of %j collide with none of dev",
    (other) => {
      const namesIn = ({ resource }: typeof dev): string[] =>
        Object.entries(resource).flatMap(([type, resources]) =>
          Object.values(resources)
            .flatMap(
              (each) =>
                each.name ??
                each.function_name ??
                each.alarm_name ??
                each.dashboard_name ??
                each.family ??
                each.bucket ??
                [],
            )
            .filter((name) => !String(name).startsWith("${"))
            .map((name) => `${type} ${name}`),
        );
      expect(namesIn(dev).length).toBeGreaterThan(80);
      expect(namesIn(synth(other)).filter((name) => namesIn(dev).includes(name))).toEqual([]);
    },
  );
});

test("the crawler and the trigger follow the tables' folders and the exclusions", () => {
  const tables = Object.keys(contract.sap).slice(1);
  const sap = Object.fromEntries(tables.map((table) => [table, { folder: `SAPSR3/CRM_${table}` }]));
  const landing = { marker: "_DONE", exclude: ["SAPSR3/*_old[1]"] };
  const settings = { sssFarmrecordsS3Path: "s3://landing/sss", landing, contract: { sap }, trigger: { enabled: true } };
  const stack = synth({ deployEnv: "DEV", ...settings });

  const [configuration] = stack.values("glue_crawler", "configuration");
  expect(JSON.parse(String(configuration)).Grouping.TableLevelConfiguration).toBe(4);
  const globs = ["SAPSR3/**_old\\[1\\]", "SAPSR3/**_old\\[1\\]/**"];
  expect(stack.values("glue_crawler", "s3_target")).toMatchObject([[{ exclusions: expect.arrayContaining(globs) }]]);

  const environments = stack.values("lambda_function", "environment") as { variables: { LAYOUT?: string } }[];
  expect(environments.flatMap(({ variables }) => (variables.LAYOUT ? JSON.parse(variables.LAYOUT) : []))).toEqual([
    {
      folders: { ibib: "ibib", ...Object.fromEntries(tables.map((table) => [table, `SAPSR3/CRM_${table}`])) },
      exclude: landing.exclude,
    },
  ]);
});

test.each([
  ["s3://landing", 2],
  ["s3://landing/sss/", 3],
  ["s3://landing/a/b", 4],
])("the crawler of %s finds tables at level %d", (sssFarmrecordsS3Path, level) => {
  const [configuration] = synth({ deployEnv: "DEV", sssFarmrecordsS3Path }).values("glue_crawler", "configuration");
  expect(JSON.parse(String(configuration)).Grouping.TableLevelConfiguration).toBe(level);
});

test("what the config names is not created, and a foreign bucket's notifications are left alone", () => {
  const foreign = /^aws_(s3_bucket|iam_|glue_connection|glue_crawler|sns_topic|secretsmanager|vpc|subnet|nat_)/;
  expect(Object.keys(existing.resource).filter((type) => foreign.test(type))).toEqual([]);
  expect(existing.all("glue_catalog_database")).toHaveLength(4);
  expect(existing.values("lambda_permission", "source_arn")).toEqual(["arn:aws-us-gov:s3:::landing-zone"]);
  expect(gov.all("s3_bucket_notification")).toHaveLength(1);
  expect(dev.all("lambda_permission")).toEqual([]);
});

test("a load balancer is made only if a network may reach it, and alerts then link to its address", () => {
  expect([dev.all("lb"), dev.values("ecs_service", "load_balancer")]).toEqual([[], [[]]]);
  expect(dev.text).not.toMatch(/STATUS_URL|PUBLIC_URL/);
  expect(gov.text).toMatch(/"STATUS_URL": "https:..\$\{aws_lb\./);
  expect(gov.text).toMatch(/SCHEDULER_PUBLIC_URL\W+value\W+https:..\$\{aws_lb\./);
});

test("the scheduler's images have exact versions", () => {
  const containers: { image: string }[] = JSON.parse(
    String(dev.values("ecs_task_definition", "container_definitions")),
  );
  expect(containers.map(({ image }) => /:\d+\.\d+\.\d+/.test(image))).toEqual([true, true]);
});

test("every bucket drops the parts of uploads that never ended", () => {
  const rules = [{ status: "Enabled", abort_incomplete_multipart_upload: [{ days_after_initiation: 7 }] }];
  expect(dev.values("s3_bucket_lifecycle_configuration", "rule")).toMatchObject([rules, rules, rules]);
});

test("a crawler that is switched off is not created, started or granted", () => {
  const { resource } = synth({ deployEnv: "DEV", crawler: { enabled: false } });
  expect(JSON.stringify(resource)).not.toMatch(/crawler/i);
});

test("Lake Formation's grants exist before the crawler does, and only on request", () => {
  const grants = Object.keys(gov.resource.aws_lakeformation_permissions ?? {});
  const awaited = String(gov.values("glue_crawler", "depends_on"));
  expect(grants.filter((name) => name.includes("_crawler-") && awaited.includes(name))).toHaveLength(3);
  expect(gov.statements("ReadGold").flatMap(({ Action }) => Action)).toContain("lakeformation:GetDataAccess");
  expect(dev.text).not.toMatch(/lakeformation/);
});

test("nothing needs EventBridge, leaves its partition, or holds a placeholder or a secret", () => {
  expect(gov.text).not.toMatch(
    /cloudwatch_event|aws_scheduler_|events:|events\.amazonaws|arn:aws:|TfToken|secret_string/,
  );
  expect(gov.terraform.backend).toEqual({
    s3: {
      bucket: "state",
      key: "FSA-GOV-FARM_NEXT.tfstate",
      region: "us-gov-west-1",
      encrypt: true,
      use_lockfile: true,
    },
  });
});

test.each([
  ["missing", "no/such/file", "scheduler.crontab cannot be read"],
  ["wrong", __filename, `${__filename}:1:`],
])("a %s crontab stops the synth", (_kind, crontab, message) => {
  expect(() => synth({ deployEnv: "DEV", scheduler: { crontab } })).toThrow(message);
});

test("another app can hand the construct its own resources", () => {
  const stack = new TerraformStack(Testing.app(), "theirs");
  new AwsProvider(stack, "aws");
  const network = { vpcId: new Vpc(stack, "theirs").id, subnetIds: ["subnet-1"] };
  new Athenafarm(stack, "pipeline", { config: { ...parseConfig({ deployEnv: "DEV" }), network } });
  expect(
    Testing.toHaveResourceWithProperties(Testing.synth(stack), "aws_security_group", {
      vpc_id: "${aws_vpc.theirs.id}",
    }),
  ).toBe(true);
});
