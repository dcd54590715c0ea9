import { MACHINES } from "../../common/pipeline/input";
import { reportsFolder } from "../../common/pipeline/report";
import { usesCrawler } from "../deployed-crawler";
import { jobsOf } from "../deployed-jobs";
import { ledgerSecretOf } from "../deployed-postgres";
import { LAST_DELIVERY_KEY, LEASE_KEY } from "../lambda-environment";
import { s3Place } from "../places";
import { allow, type Grants, type Statement } from "./grants";

function jobArns({ config, names, places }: Grants): string[] {
  return jobsOf(config).map((job) => places.arn("glue", `job/${names.job(job.name)}`));
}

function describeExecutions({ names, places }: Grants, ...more: string[]): Statement[] {
  const executions = MACHINES.map((machine) => places.arn("states", `execution:${names.machine(machine)}:*`));
  return allow(["states:DescribeExecution", ...more], executions);
}

// None of these takes a resource.
const LOG_DELIVERY = [
  ...["Create", "Get", "Update", "Delete"].map((verb) => `logs:${verb}LogDelivery`),
  "logs:ListLogDeliveries",
  "logs:PutResourcePolicy",
  "logs:DescribeResourcePolicies",
  "logs:DescribeLogGroups",
];

export function machineStatements(grants: Grants): Statement[] {
  const { config, names, places } = grants;
  const crawlers = usesCrawler(config) ? [places.arn("glue", `crawler/${names.crawler}`)] : [];
  const functions = ["Begin", "NotifyPipeline"].map((name) => places.arn("lambda", `function:${names.of(name)}`));
  return [
    ...allow(["lambda:InvokeFunction"], functions),
    ...allow(["glue:StartJobRun", "glue:GetJobRun", "glue:GetJobRuns", "glue:BatchStopJobRun"], jobArns(grants)),
    ...allow(["glue:StartCrawler", "glue:GetCrawler"], crawlers),
    ...allow(LOG_DELIVERY, ["*"]),
  ];
}

function readAndWriteObject(grants: Grants, key: string): Statement[] {
  const object = grants.places.warehouse.at(key);
  return [...grants.list([object]), ...grants.objects(["s3:GetObject", "s3:PutObject"], [object])];
}

export function beginStatements(grants: Grants): Statement[] {
  return [
    ...grants.logs(grants.names.lambdaLogs("Begin")),
    ...readAndWriteObject(grants, LEASE_KEY),
    ...describeExecutions(grants),
    ...allow(["glue:GetJobRuns"], jobArns(grants)),
  ];
}

export function notifyStatements(grants: Grants): Statement[] {
  return [
    ...grants.logs(grants.names.lambdaLogs("NotifyPipeline")),
    ...grants.readFolders([grants.places.warehouse.at(reportsFolder(""))]),
    ...grants.publish(),
    ...grants.secrets([grants.config.webhookSecretId]),
  ];
}

export function triggerStatements(grants: Grants): Statement[] {
  return [
    ...grants.logs(grants.names.lambdaLogs("Trigger")),
    ...grants.list([grants.places.landing.at("*")]),
    ...readAndWriteObject(grants, LAST_DELIVERY_KEY),
    ...allow(["states:StartExecution"], [grants.places.machineArn("Main")]),
  ];
}

export function schedulerStatements(grants: Grants): Statement[] {
  const { config, names, places } = grants;
  const { tokenSecretId, deadManSecretId } = config.scheduler;
  const jobLogs = jobsOf(config).map((job) => places.arn("logs", `log-group:${names.jobLogs(job.name)}/*`));
  const caBundle = config.rds?.caBundle ? [s3Place(config.rds.caBundle)] : [];
  return [
    ...grants.objects(["s3:GetObject"], [places.code.at("*"), places.crontab, ...caBundle]),
    ...allow(["states:StartExecution", "states:ListExecutions"], MACHINES.map(places.machineArn)),
    // The status page shows a run's steps and, with the token, its whole messages and the end of a job's log.
    ...grants.readFolders([places.warehouse.at(reportsFolder(""))]),
    ...describeExecutions(grants, "states:GetExecutionHistory"),
    ...allow(["glue:GetJobRuns"], jobArns(grants)),
    ...allow(["logs:GetLogEvents", "logs:DescribeLogStreams"], jobLogs),
    ...grants.secrets([ledgerSecretOf(config), config.webhookSecretId, tokenSecretId, deadManSecretId]),
    ...grants.publish(),
    ...grants.metrics(names.metricNamespace),
  ];
}

const ECR_IMAGE = /^(\d{12})\.dkr\.ecr(?:-fips)?\.([a-z0-9-]+)\.[^/]+\/([^:@]+)/;

/** What ECS itself does for the task: it pulls the images and ships the logs. */
export function schedulerExecutionStatements(grants: Grants): Statement[] {
  const { nodeImage, awsCliImage, registrySecretArn } = grants.config.scheduler;
  const repositories = [nodeImage, awsCliImage].flatMap((image) => {
    const [, account, region, name] = ECR_IMAGE.exec(image) ?? [];
    return name ? [`arn:${grants.places.partition}:ecr:${region}:${account}:repository/${name}`] : [];
  });
  return [
    ...grants.logs(grants.names.schedulerLogs),
    ...allow(["ecr:BatchCheckLayerAvailability", "ecr:BatchGetImage", "ecr:GetDownloadUrlForLayer"], repositories),
    ...allow(["ecr:GetAuthorizationToken"], repositories.length > 0 ? ["*"] : []),
    ...grants.secrets([registrySecretArn]),
  ];
}
