import { type Job, JOBS, takesEngine } from "../common/pipeline/jobs";
import { LAYERS } from "../config/names";
import type { Statement } from "../config/policies/grants";
import { ALL_OPTIONS } from "../test/deploy/configs";
import { isAllowed } from "../test/deploy/iam";
import { synth } from "../test/deploy/synthesized";

const dev = synth({ deployEnv: "DEV" });
const gov = synth(ALL_OPTIONS);
const inZone = synth({ deployEnv: "DEV", icebergWarehouse: "s3://zone" });
const granted = gov
  .values("iam_role_policy", "policy")
  .flatMap((policy): Statement[] => JSON.parse(String(policy)).Statement);

test("no action has a wildcard, and * stands only where AWS takes no resource", () => {
  expect(granted.flatMap((each) => each.Action).filter((action) => action.includes("*"))).toEqual([]);
  const unbound =
    /^(ec2:|logs:(\w+LogDeliver|\w+ResourcePolic|DescribeLogGroups)|cloudwatch:PutMetricData|ecr:GetAuth|lakeformation:GetDataAccess)/;
  const onAnything = granted.filter((each) => each.Resource.includes("*")).flatMap((each) => each.Action);
  expect(onAnything.filter((action) => !unbound.test(action))).toEqual([]);
});

test("a transform reaches neither PostgreSQL nor the landing zone", () => {
  expect(JSON.stringify(gov.statements("Transform-Tract-Producer-Year"))).not.toMatch(/secretsmanager|landing|ec2:/);
});

test("a job may delete the folder markers above what it writes, and nothing beside them", () => {
  const { statements } = synth({ deployEnv: "DEV", icebergWarehouse: "s3://zone/farm/iceberg" });
  const mayDelete = (key: string): boolean =>
    isAllowed(statements("Ingest-SSS-Farmrecords"), {
      action: "s3:DeleteObject",
      resource: `arn:aws:s3:::zone/${key}`,
    });
  const keys = ["farm/", "farm/iceberg/", "farm/theirs", "farm/iceberg/athenafarm_dev_gold.db/x"];
  expect(keys.map(mayDelete)).toEqual([true, true, false, false]);
});

test.each<Job>(JOBS.filter(takesEngine))(
  "$name may read the checkpoints, and handle its tables' files itself",
  (job) => {
    const bucket = "arn:aws:s3:::zone";
    const folders = (stores: Job["reads"]): string[] =>
      LAYERS.filter((layer) => stores.includes(layer)).map((layer) => `athenafarm_dev_${layer}.db/table/data/`);
    const needs = [
      ...["_athenafarm/checkpoints/", ...folders([...job.reads, ...job.writes])].flatMap((folder) => [
        { action: "s3:ListBucket", resource: bucket, context: { "s3:prefix": folder } },
        { action: "s3:GetObject", resource: `${bucket}/${folder}file` },
      ]),
      ...folders(job.writes).flatMap((folder) =>
        ["s3:PutObject", "s3:AbortMultipartUpload"].map((action) => ({
          action,
          resource: `${bucket}/${folder}file`,
        })),
      ),
    ];
    expect(needs.filter((need) => !isAllowed(inZone.statements(job.name), need))).toEqual([]);
  },
);

test("a reader of gold reads gold and nothing else", () => {
  expect(gov.named("iam_role_policy", "ReadGold")?.role).toBe("analyst");
  const statements = JSON.stringify(gov.statements("ReadGold"));
  expect(statements).toContain("farm_next_gov_gold.db/*");
  expect(statements).not.toMatch(/_raw|_ref|_cdc|:Put|:Delete|:Create|:Update/);
});

test("ECS may pull the private images", () => {
  expect(gov.statements("SchedulerExecution").flatMap((each) => each.Resource)).toContain(
    "arn:aws-us-gov:ecr:us-gov-west-1:123456789012:repository/mirror/node",
  );
  expect(gov.text).not.toContain("public.ecr.aws");
});

test("boundary, key and tags reach everything that takes them", () => {
  expect(new Set(gov.values("iam_role", "permissions_boundary"))).toEqual(
    new Set([ALL_OPTIONS.permissionsBoundaryArn]),
  );
  const keys = [...gov.values("cloudwatch_log_group", "kms_key_id"), ...gov.values("sns_topic", "kms_master_key_id")];
  expect(new Set(keys)).toEqual(new Set([ALL_OPTIONS.kmsKeyArn]));
  for (const type of ["glue_job", "s3_bucket", "iam_role", "vpc"])
    expect(gov.all(type)[0]?.tags).toMatchObject({ Team: "data" });
});

test("every bucket is private, encrypted and TLS-only, and no destroy can delete data", () => {
  expect(dev.values("s3_bucket_public_access_block", "restrict_public_buckets")).toEqual([true, true, true]);
  expect(dev.all("s3_bucket_server_side_encryption_configuration")).toHaveLength(3);
  expect(dev.values("s3_bucket_policy", "policy")).toEqual(
    Array(3).fill(expect.stringContaining("aws:SecureTransport")),
  );
  const data = [
    ...dev.all("s3_bucket").filter((each) => !String(each.bucket).includes("artifacts")),
    ...dev.all("glue_catalog_database"),
  ];
  expect(data.map((each) => each.lifecycle)).toEqual(Array(7).fill({ prevent_destroy: true }));
});

test("the status page is private, and open to the configured networks only", () => {
  expect(gov.values("lb", "internal")).toEqual([true]);
  expect(gov.named("security_group", "SchedulerAddress")?.ingress).toMatchObject([
    { from_port: 443, cidr_blocks: ["10.1.0.0/16"] },
  ]);
  expect(dev.named("security_group", "SchedulerAddress")?.ingress).toEqual([]);
});

test("a reader of gold, and a job that only reads a bucket, cannot list it without a prefix", () => {
  const { statements } = synth({
    ...ALL_OPTIONS,
    icebergWarehouse: "s3://zone/w",
    sssFarmrecordsS3Path: "s3://sap/sss",
  });
  const mayList = (role: string, bucket: string, prefixes: (string | undefined)[]): boolean[] =>
    prefixes.map((prefix) =>
      isAllowed(statements(role), {
        action: "s3:ListBucket",
        resource: `arn:aws-us-gov:s3:::${bucket}`,
        context: prefix === undefined ? {} : { "s3:prefix": prefix },
      }),
    );
  expect(mayList("ReadGold", "zone", ["w/farm_next_gov_gold.db/", "w/", undefined])).toEqual([true, false, false]);
  expect(mayList("Ingest-SSS-Farmrecords", "sap", ["sss/", "hr/", undefined])).toEqual([true, false, false]);
});

test("the catalog's key may be used through Glue only, and by those who use the catalog", () => {
  const catalogKeyArn = `${ALL_OPTIONS.kmsKeyArn}-catalog`;
  const { statements } = synth({ ...ALL_OPTIONS, catalogKeyArn });
  const may = (role: string, action: string, service = "glue"): boolean =>
    isAllowed(statements(role), {
      action: `kms:${action}`,
      resource: catalogKeyArn,
      context: { "kms:ViaService": `${service}.us-gov-west-1.amazonaws.com` },
    });
  for (const action of ["Decrypt", "Encrypt", "GenerateDataKey", "DescribeKey", "CreateGrant"])
    expect([action, may("Operate", action), may("Crawler", action)]).toEqual([action, true, true]);
  expect([may("ReadGold", "Decrypt"), may("Begin", "Decrypt"), may("Operate", "Decrypt", "s3")]).toEqual([
    true,
    false,
    false,
  ]);
});

test("only Operate may read the tables of diffAgainst", () => {
  const { all } = synth({ deployEnv: "DEV", diffAgainst: { databases: ["old_gold"], folders: ["s3://old/gold"] } });
  const readers = all("iam_role_policy").filter(({ policy }) =>
    /table\/old_gold\/.*:::old\/gold\//.test(String(policy)),
  );
  expect(readers.map(({ name }) => name)).toEqual(["FSA-DEV-ATHENAFARM-Operate"]);
});

test("the scheduler shares no group with Glue that admits anything, and the database need admit no new one", () => {
  const id = (name: string): unknown => expect.stringContaining(`_${name}_`);
  expect(dev.named("security_group", "Clients")?.ingress).toEqual([]);
  expect(dev.named("security_group", "Workers")?.ingress).toMatchObject([{ self: true, from_port: 0, to_port: 65535 }]);
  expect(dev.values("glue_connection", "physical_connection_requirements")).toMatchObject([
    { security_group_id_list: [id("clients"), id("workers")] },
  ]);
  expect(dev.values("ecs_service", "network_configuration")).toMatchObject([
    { security_groups: [id("task"), id("clients")] },
  ]);
});

test("the scheduler stays out of the groups that are named for Glue, and the output lists both", () => {
  const network = { vpcId: "vpc-1", subnetIds: ["subnet-1"], securityGroupIds: ["sg-1"] };
  const groupsWith = (securityGroupIds?: string[]) => {
    const { values, text } = synth({ deployEnv: "DEV", network, scheduler: { securityGroupIds } });
    expect(values("glue_connection", "physical_connection_requirements")).toMatchObject([
      { security_group_id_list: ["sg-1"] },
    ]);
    const [placed] = values("ecs_service", "network_configuration") as { security_groups: string[] }[];
    return [placed?.security_groups.slice(1), JSON.parse(text).output.security_group_ids.value];
  };
  const own = expect.stringContaining("_clients_");
  expect(groupsWith()).toEqual([[own], ["sg-1", own]]);
  expect(groupsWith(["sg-2"])).toEqual([["sg-2"], ["sg-1", "sg-2"]]);
  expect(() => groupsWith(["sg-2", "sg-1"])).toThrow("The scheduler would join Glue's security group");
});
