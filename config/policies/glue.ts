import { type Job, MAIN_STAGES } from "../../common/pipeline/jobs";
import { STATE_FOLDER } from "../../common/pipeline/report";
import { lenderOfPublishRole } from "../deployed-jobs";
import { touches } from "../job-arguments";
import { LAYERS } from "../names";
import { s3Place } from "../places";
import { allow, type Grants, type Statement } from "./grants";
import { otherJobStatements, usesPipelineSecret } from "./other-jobs";

/** Glue joins a job to the VPC with the job's own role. These grants cannot name interfaces yet to be made. */
function networkStatements({ names, places }: Grants): Statement[] {
  const described = ["NetworkInterfaces", "Subnets", "SecurityGroups", "RouteTables", "VpcEndpoints", "VpcAttribute"];
  const interfaces = places.arn("ec2", "network-interface/*");
  return [
    ...allow(
      ["glue:GetConnection"],
      [places.arn("glue", "catalog"), places.arn("glue", `connection/${names.connection}`)],
    ),
    ...allow(
      ["ec2:CreateNetworkInterface", "ec2:DeleteNetworkInterface", ...described.map((what) => `ec2:Describe${what}`)],
      ["*"],
    ),
    ...allow(["ec2:CreateTags", "ec2:DeleteTags"], [interfaces], {
      "ForAllValues:StringEquals": { "aws:TagKeys": ["aws-glue-service-resource"] },
    }),
  ];
}

function postgresStatements(grants: Grants, job: Job): Statement[] {
  const caBundle = grants.config.rds?.caBundle;
  return [
    ...grants.secrets(usesPipelineSecret(grants, job) ? [grants.names.secret] : []),
    ...grants.objects(["s3:GetObject"], caBundle ? [s3Place(caBundle)] : []),
    ...networkStatements(grants),
  ];
}

const MANAGE_KEY = ["kms:DescribeKey", "kms:CreateGrant"];

function oldPipelineStatements(grants: Grants): Statement[] {
  const { databases, folders } = grants.config.diffAgainst;
  return [...grants.readCatalog(databases), ...folders.flatMap((uri) => grants.readFolders([s3Place(uri)]))];
}

/** A job's grants follow from its `reads` and `writes`, and from its declaration if it has one. */
export function jobStatements(grants: Grants, job: Job): Statement[] {
  const { names, places } = grants;
  const read = LAYERS.filter((layer) => touches(job, layer));
  const written = LAYERS.filter((layer) => job.writes.includes(layer));
  // The other jobs get no access to the pipeline's checkpoints, change logs or lease.
  const ownState = [`scratch/${job.name}`, `reports/*/${job.name}`];
  const state = (job.declaredBy ? ownState : [""]).map((path) => places.warehouse.at(`${STATE_FOLDER}/${path}`));
  const users = [job.name, ...(lenderOfPublishRole(grants.config) === job.name ? [MAIN_STAGES.publish] : [])];
  return [
    ...grants.objects(["s3:GetObject"], [places.code.at("*")]),
    ...users.flatMap((name) => grants.logs(`${names.jobLogs(name)}/*`, "logs:CreateLogGroup")),
    ...grants.metrics("Glue"),
    ...grants.readFolders([...read.map(places.database), ...state]),
    ...grants.writeFolders([...written.map(places.database), ...state]),
    ...grants.readCatalog(read.map(names.database)),
    ...grants.catalog(["glue:CreateTable", "glue:UpdateTable"], written.map(names.database)),
    ...grants.catalogAccess(...MANAGE_KEY),
    ...(job.name === "Operate" ? oldPipelineStatements(grants) : []),
    ...(touches(job, "landing") ? grants.readFolders([places.landing]) : []),
    ...(touches(job, "postgres") ? postgresStatements(grants, job) : []),
    ...otherJobStatements(grants, job),
  ];
}

const READ_PARTITIONS = ["glue:GetPartition", "glue:GetPartitions", "glue:BatchGetPartition"];

export function crawlerStatements(grants: Grants): Statement[] {
  const databases = [grants.names.crawlerDatabase];
  const tables = ["glue:CreateTable", "glue:UpdateTable", "glue:DeleteTable"];
  const partitions = ["Create", "Update", "Delete"].flatMap((verb) => [
    `glue:${verb}Partition`,
    `glue:Batch${verb}Partition`,
  ]);
  return [
    ...grants.readFolders([grants.places.landing]),
    ...grants.readCatalog(databases),
    ...grants.catalog([...tables, ...READ_PARTITIONS, ...partitions], databases),
    ...grants.catalogAccess(...MANAGE_KEY),
    ...grants.logs("/aws-glue/crawlers", "logs:CreateLogGroup"),
  ];
}

/** What Athena needs to query gold. Readers bring their own workgroup and result bucket. */
export function goldReaderStatements(grants: Grants): Statement[] {
  const { config, names, places } = grants;
  return [
    ...grants.readFolders([places.database("gold")]),
    ...allow(["s3:GetBucketLocation"], [`arn:${places.partition}:s3:::${places.warehouse.bucket}`]),
    ...grants.readCatalog([names.database("gold")]),
    ...grants.catalog(["glue:GetDatabases", ...READ_PARTITIONS], [names.database("gold")]),
    ...grants.catalogAccess(),
    ...allow(["kms:Decrypt"], [config.kmsKeyArn]),
  ];
}
