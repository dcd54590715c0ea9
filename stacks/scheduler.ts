import { EcsCluster } from "@cdktf/provider-aws/lib/ecs-cluster";
import { EcsService } from "@cdktf/provider-aws/lib/ecs-service";
import { EcsTaskDefinition } from "@cdktf/provider-aws/lib/ecs-task-definition";
import type { ITerraformDependable } from "cdktf";
import { Construct } from "constructs";
import { bundle } from "./bundles";
import { type CrontabProps, uploadCrontab } from "./crontab";
import { logGroup } from "./log-group";
import type { Network } from "./network";
import { PrivateAddress } from "./private-address";
import type { Roles } from "./roles";
import { CONTAINER, containerDefinitions, PORT, type TaskProps, VOLUME } from "./scheduler-task";
import { addressOf, expression } from "./terraform";

export interface SchedulerProps extends TaskProps, CrontabProps {
  readonly roles: Roles;
  readonly network: Network;
}

/** The daemon, as a Fargate service. */
export class Scheduler extends Construct {
  readonly url?: string;
  readonly dnsName?: string;
  /** The service, which exists once its task is healthy. */
  readonly running: ITerraformDependable;

  constructor(scope: Construct, id: string, props: SchedulerProps) {
    super(scope, id);
    const { config, names, code, roles, network } = props;
    const name = names.of("Scheduler");

    const crontab = uploadCrontab(this, props);
    const [taskRole, executionRole] = [roles.of("scheduler"), roles.of("schedulerExecution")];
    const program = code.add("scheduler.js", bundle("scheduler/main.ts"));
    const address = new PrivateAddress(this, "address", { ...props, port: PORT });
    const { targetGroupArn } = address;
    const task = new EcsTaskDefinition(this, "task", {
      family: name,
      requiresCompatibilities: ["FARGATE"],
      networkMode: "awsvpc",
      cpu: "256",
      memory: "512",
      taskRoleArn: taskRole.arn,
      executionRoleArn: executionRole.arn,
      volume: [{ name: VOLUME }],
      containerDefinitions: JSON.stringify(containerDefinitions(props, program, address.url)),
    });

    const logs = logGroup(this, "logs", config, names.schedulerLogs);
    this.running = new EcsService(this, "service", {
      name,
      cluster: new EcsCluster(this, "cluster", { name }).arn,
      taskDefinition: task.arn,
      launchType: "FARGATE",
      desiredCount: config.scheduler.replicas,
      // The new task starts before the old one ends. That is safe, since replicas never start a slot twice.
      deploymentMinimumHealthyPercent: 100,
      deploymentMaximumPercent: 200,
      deploymentCircuitBreaker: { enable: true, rollback: true },
      // The circuit breaker tells only EventBridge, so without these a deploy whose task never starts would succeed.
      waitForSteadyState: true,
      lifecycle: {
        postcondition: [
          {
            condition: expression(`self.task_definition == ${addressOf(task)}.arn`),
            errorMessage: `ECS went back to the old scheduler, as the new one did not start. See ${names.schedulerLogs}.`,
          },
        ],
      },
      healthCheckGracePeriodSeconds: targetGroupArn ? 120 : undefined,
      propagateTags: "SERVICE",
      networkConfiguration: {
        subnets: network.subnetIds,
        securityGroups: [address.taskGroupId, ...network.schedulerGroupIds],
        assignPublicIp: false,
      },
      loadBalancer: targetGroupArn ? [{ targetGroupArn, containerName: CONTAINER, containerPort: PORT }] : [],
      dependsOn: [...address.ready, ...props.caBundle.ready, crontab, logs, ...taskRole.ready, ...executionRole.ready],
    });
    this.url = address.url;
    this.dnsName = address.dnsName;
  }
}
