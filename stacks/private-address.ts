import { Lb } from "@cdktf/provider-aws/lib/lb";
import { LbListener } from "@cdktf/provider-aws/lib/lb-listener";
import { LbTargetGroup } from "@cdktf/provider-aws/lib/lb-target-group";
import { SecurityGroup } from "@cdktf/provider-aws/lib/security-group";
import type { ITerraformDependable } from "cdktf";
import { Construct } from "constructs";
import type { Context } from "./context";
import type { Network } from "./network";

export interface PrivateAddressProps extends Context {
  readonly network: Network;
  /** The port on which the scheduler's tasks listen. */
  readonly port: number;
}

/** An internal load balancer, which gives the scheduler a stable address. Only the configured networks reach it. */
export class PrivateAddress extends Construct {
  /** These are absent if no network may reach the address, since a load balancer costs even when unused. */
  readonly url?: string;
  readonly dnsName?: string;
  readonly targetGroupArn?: string;
  readonly ready: ITerraformDependable[] = [];
  /** A security group that lets only the load balancer reach a task. */
  readonly taskGroupId: string;

  constructor(scope: Construct, id: string, { config, names, network, port }: PrivateAddressProps) {
    super(scope, id);
    const { allowedCidrs, certificateArn, hostName } = config.scheduler;
    const { vpcId } = network;
    const publicPort = certificateArn ? 443 : 80;
    const tcp = (only: number): object => ({ protocol: "tcp", fromPort: only, toPort: only });

    const front = new SecurityGroup(this, "front", {
      name: names.of("SchedulerAddress"),
      description: "Who may reach the scheduler",
      vpcId,
      ingress: allowedCidrs.length > 0 ? [{ ...tcp(publicPort), cidrBlocks: allowedCidrs }] : [],
      egress: [{ ...tcp(port), cidrBlocks: ["0.0.0.0/0"] }],
    });
    this.taskGroupId = new SecurityGroup(this, "task", {
      name: names.of("Scheduler"),
      description: "The tasks of the scheduler",
      vpcId,
      ingress: [{ ...tcp(port), securityGroups: [front.id] }],
      egress: [{ ...tcp(443), cidrBlocks: ["0.0.0.0/0"] }],
    }).id;
    if (allowedCidrs.length === 0) return;

    const balancer = new Lb(this, "balancer", {
      name: names.short,
      internal: true,
      loadBalancerType: "network",
      subnets: network.subnetIds,
      securityGroups: [front.id],
      // One task serves the addresses of all zones.
      enableCrossZoneLoadBalancing: true,
    });
    this.targetGroupArn = new LbTargetGroup(this, "targets", {
      name: names.short,
      vpcId,
      port,
      protocol: "TCP",
      targetType: "ip",
      deregistrationDelay: "10",
      healthCheck: {
        protocol: "HTTP",
        path: "/healthz",
        interval: 10,
        timeout: 5,
        healthyThreshold: 2,
        unhealthyThreshold: 6,
      },
    }).arn;
    const tls = { protocol: "TLS", certificateArn, sslPolicy: "ELBSecurityPolicy-TLS13-1-2-2021-06" };
    const listener = new LbListener(this, "listener", {
      loadBalancerArn: balancer.arn,
      port: publicPort,
      ...(certificateArn ? tls : { protocol: "TCP" }),
      defaultAction: [{ type: "forward", targetGroupArn: this.targetGroupArn }],
    });
    this.ready = [listener];
    this.dnsName = balancer.dnsName;
    this.url = `${certificateArn ? "https" : "http"}://${hostName ?? balancer.dnsName}`;
  }
}
