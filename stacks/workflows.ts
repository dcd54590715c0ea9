import { SfnStateMachine } from "@cdktf/provider-aws/lib/sfn-state-machine";
import { Construct } from "constructs";
import type { MachineName } from "../common/pipeline/input";
import type { GlueJobName } from "../common/pipeline/jobs";
import { declaredIn } from "../config/declared";
import { usesCrawler } from "../config/deployed-crawler";
import { type DeployedJob, jobsOf } from "../config/deployed-jobs";
import type { BeginEnvironment, GlueJobs, NotifyEnvironment } from "../config/lambda-environment";
import { jobDefinition } from "../states/job";
import { mainDefinition } from "../states/main";
import { maintenanceDefinition } from "../states/maintenance";
import type { MachineProps } from "../states/steps";
import type { Code } from "./code";
import type { Context } from "./context";
import { logGroup } from "./log-group";
import { NodeFunction } from "./node-function";
import type { Roles } from "./roles";

export interface WorkflowsProps extends Context {
  readonly configName: string;
  readonly topicArn: string;
  readonly statusUrl?: string;
  readonly code: Code;
  readonly roles: Roles;
}

/** The state machines, with the two Lambdas that open and close each of their runs. */
export class Workflows extends Construct {
  readonly machineArns: Readonly<Record<MachineName, string>>;
  readonly mainCreatedAt: string;
  readonly notifierArn: string;

  constructor(scope: Construct, id: string, props: WorkflowsProps) {
    super(scope, id);
    const { config, names, places, roles } = props;
    const byJob = <Value>(valueOf: (job: DeployedJob) => Value): Record<GlueJobName, Value> =>
      Object.fromEntries(jobsOf(config).map((job) => [job.name, valueOf(job)])) as Record<GlueJobName, Value>;

    const glueJobs: GlueJobs = byJob(({ name }) => ({
      name: names.job(name),
      logGroup: `${names.jobLogs(name)}/output`,
    }));
    const shared = { WAREHOUSE: places.warehouse.uri, GLUE_JOBS: JSON.stringify(glueJobs) };
    const begin = new NodeFunction(this, "begin", {
      ...props,
      name: "Begin",
      description: "Checks a run's input and takes the warehouse's lease",
      entry: "begin.ts",
      environment: { ...shared, ...(config.checks && { HAS_CHECKS: "true" }) } satisfies BeginEnvironment,
      role: roles.of("begin"),
    });
    const notify = new NodeFunction(this, "notify", {
      ...props,
      name: "NotifyPipeline",
      description: "Sums up a run and tells people",
      entry: "notify.ts",
      environment: {
        ...shared,
        PIPELINE: names.prefix,
        ATHENAFARM_ENV: props.configName,
        METRIC_NAMESPACE: names.metricNamespace,
        TOPIC_ARN: props.topicArn,
        WEBHOOK_SECRET_ID: config.webhookSecretId,
        STATUS_URL: props.statusUrl,
      } satisfies NotifyEnvironment,
      role: roles.of("notify"),
    });

    this.notifierArn = notify.arn;

    const parts: MachineProps = {
      partition: places.partition,
      jobs: byJob(({ name, timeoutMinutes, workerType, workers, sparkWorkers }) => ({
        name: names.job(name),
        timeoutMinutes,
        size: workers === sparkWorkers ? undefined : { type: workerType, usual: workers, onSpark: sparkWorkers },
      })),
      crawlerName: usesCrawler(config) ? names.crawler : undefined,
      reasons: declaredIn(config).contract.reasons,
      beginArn: begin.arn,
      notifyArn: notify.arn,
    };
    const role = roles.of("stateMachines");
    const machine = (name: MachineName, definition: object): SfnStateMachine => {
      const logs = logGroup(this, `${name}-logs`, config, names.machineLogs(name));
      return new SfnStateMachine(this, name, {
        name: names.machine(name),
        roleArn: role.arn,
        definition: JSON.stringify(definition),
        loggingConfiguration: { level: "ALL", includeExecutionData: true, logDestination: `${logs.arn}:*` },
        dependsOn: role.ready,
      });
    };
    const main = machine("Main", mainDefinition(parts));
    this.mainCreatedAt = main.creationDate;
    this.machineArns = {
      Main: main.arn,
      Maintenance: machine("Maintenance", maintenanceDefinition(parts)).arn,
      Job: machine("Job", jobDefinition(parts)).arn,
    };
  }
}
