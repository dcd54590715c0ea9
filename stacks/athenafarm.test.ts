import { X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { AwsProvider } from "@cdktf/provider-aws/lib/provider";
import { Vpc } from "@cdktf/provider-aws/lib/vpc";
import { TerraformStack, Testing } from "cdktf";
import { packagePath } from "../common/paths";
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
  expect(gov.text).toMatch(/"STATUS_URL": "https:..farm\.agency\.test"/);
  expect(gov.text).toMatch(/SCHEDULER_PUBLIC_URL\W+value\W+https:..farm\.agency\.test/);
  expect(JSON.parse(gov.text).output.scheduler_dns_name.value).toMatch(/^\$\{aws_lb\..*dns_name/);
  const plain = synth({ deployEnv: "DEV", scheduler: { allowedCidrs: ["10.0.0.0/16"] } });
  expect(plain.text).toMatch(/"STATUS_URL": "http:..\$\{aws_lb\./);
});

test.each([
  [{ tokenSecretId: "token" }, /token would travel over plain HTTP. Set scheduler.certificateArn/],
  [{ certificateArn: "arn:aws:acm:us-east-1:123456789012:certificate/1" }, /Set scheduler.hostName/],
])("a page with %j is refused, unless no network may reach it", (scheduler, message) => {
  expect(() => synth({ deployEnv: "DEV", scheduler: { ...scheduler, allowedCidrs: ["10.0.0.0/16"] } })).toThrow(
    message,
  );
  expect(synth({ deployEnv: "DEV", scheduler }).all("lb")).toEqual([]);
});

describe("PostgreSQL's certificate", () => {
  /** The bundles that the scheduler and the jobs in the VPC are given. */
  function bundlesOf({ all, values }: typeof dev): unknown[] {
    const jobs = all("glue_job").filter(({ connections }) => connections);
    const [, { environment }] = JSON.parse(String(values("ecs_task_definition", "container_definitions")));
    const ofScheduler = environment.find(({ name }: { name: string }) => name === "SCHEDULER_CA_BUNDLE")?.value;
    const ofJobs = jobs.map((job) => (job.default_arguments as Record<string, string>)["--ca_bundle"]);
    expect(ofJobs.length).toBeGreaterThan(3);
    return [...new Set([ofScheduler, ...ofJobs])];
  }
  const uploaded = ({ all }: typeof dev) => all("s3_object").find(({ key }) => String(key).endsWith(".pem"));

  test("is verified against RDS's authorities, which need no download in the usual regions", () => {
    expect(bundlesOf(dev)).toEqual([`s3://${uploaded(dev)?.bucket}/${uploaded(dev)?.key}`]);
    expect(uploaded(dev)?.source).toMatch(/rds-authorities.pem$/);
    expect(dev.text).not.toMatch(/hashicorp\/http|truststore/);
  });

  test.each([
    ["us-gov-east-1", "truststore.pki.us-gov-west-1.rds.amazonaws.com"],
    ["eu-north-9", "truststore.pki.rds.amazonaws.com"],
  ])("is verified in %s against the authorities at %s", (region, host) => {
    const stack = synth({ deployEnv: "DEV", region });
    expect(Object.values(JSON.parse(stack.text).data.http)).toMatchObject([
      { url: `https://${host}/global/global-bundle.pem` },
    ]);
    expect(bundlesOf(stack)).toEqual([`s3://${uploaded(stack)?.bucket}/${uploaded(stack)?.key}`]);
  });

  test("is verified against a named bundle alone", () => {
    const stack = synth({ ...ALL_OPTIONS, rds: { caBundle: "s3://ours/ca.pem" } });
    expect([bundlesOf(stack), uploaded(stack)]).toEqual([["s3://ours/ca.pem"], undefined]);
    for (const role of ["Scheduler", "Sync-Iceberg-To-RDS"])
      expect(JSON.stringify(stack.statements(role))).toContain(":::ours/ca.pem");
    expect(stack.text).not.toMatch(/truststore/);
  });

  test("has only Amazon's own roots in the shipped bundle", () => {
    const texts = readFileSync(packagePath("config", "rds-authorities.pem"), "utf8").split(/(?=-----BEGIN)/);
    const isRoot = (each: X509Certificate) => each.ca && each.verify(each.publicKey) && /O=Amazon/.test(each.subject);
    expect(texts.map((text) => isRoot(new X509Certificate(text)))).toEqual(texts.map(() => true));
  });
});

test("the scheduler's images have exact versions", () => {
  const containers: { image: string }[] = JSON.parse(
    String(dev.values("ecs_task_definition", "container_definitions")),
  );
  expect(containers.map(({ image }) => /:\d+\.\d+\.\d+/.test(image))).toEqual([true, true]);
});

test("every bucket drops the parts of uploads that never ended", () => {
  const rule = { status: "Enabled", abort_incomplete_multipart_upload: [{ days_after_initiation: 7 }] };
  const rules = dev.values("s3_bucket_lifecycle_configuration", "rule") as object[][];
  expect(rules.map(([first]) => first)).toMatchObject([rule, rule, rule]);
});

test("the warehouse keeps old versions for 30 days, and the bucket that a destroy empties keeps none", () => {
  const bucket = expect.stringContaining("_warehouse_");
  expect(dev.all("s3_bucket_versioning")).toMatchObject([{ bucket, versioning_configuration: { status: "Enabled" } }]);
  const expiry = {
    status: "Enabled",
    noncurrent_version_expiration: [{ noncurrent_days: 30 }],
    expiration: [{ expired_object_delete_marker: true }],
  };
  const expiring = dev
    .all("s3_bucket_lifecycle_configuration")
    .filter((each) => /expiration/.test(JSON.stringify(each)));
  expect(expiring).toMatchObject([{ bucket, rule: [{}, expiry] }]);
});

test("every bucket blocks SSE-C, as S3 would by itself", () => {
  expect(dev.values("s3_bucket_server_side_encryption_configuration", "rule")).toMatchObject(
    Array(3).fill([{ blocked_encryption_types: ["SSE-C"] }]),
  );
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
