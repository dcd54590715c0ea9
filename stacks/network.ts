import { DataAwsSubnet } from "@cdktf/provider-aws/lib/data-aws-subnet";
import { GlueConnection } from "@cdktf/provider-aws/lib/glue-connection";
import { SecurityGroup } from "@cdktf/provider-aws/lib/security-group";
import { Fn } from "cdktf";
import { Construct } from "constructs";
import { hasPostgresJobs } from "../config/deployed-postgres";
import type { Context } from "./context";
import { forget } from "./forget";
import { PrivateVpc } from "./private-vpc";

/** How jobs and the scheduler reach PostgreSQL. */
export class Network extends Construct {
  readonly vpcId: string;
  readonly subnetIds: string[];
  /** The database must admit both of these. */
  readonly jobGroupIds: string[];
  readonly schedulerGroupIds: string[];
  readonly connectionName: string;

  constructor(scope: Construct, id: string, props: Context) {
    super(scope, id);
    const { config, names } = props;
    ({ vpcId: this.vpcId, subnetIds: this.subnetIds } = config.network ?? new PrivateVpc(this, "vpc", props));
    const given = config.network?.securityGroupIds;
    const clients = (): string[] => [this.createClientGroup(names.of("Clients"))];
    this.jobGroupIds = given ?? clients();
    // One of the groups that are named for Glue opens every port to its members, so the scheduler stays out of them.
    const isForGlue = given && !config.glueConnection;
    this.schedulerGroupIds = config.scheduler.securityGroupIds ?? (isForGlue ? clients() : this.jobGroupIds);

    const connect = (): [GlueConnection, ...SecurityGroup[]] => {
      const groups = given ? [] : [this.createWorkerGroup(names.of("Workers"))];
      return [
        this.createConnection(
          names.of("Network"),
          groups.map((group) => group.id),
        ),
        ...groups,
      ];
    };
    this.connectionName = config.glueConnection ?? (hasPostgresJobs(config) ? connect()[0].name : names.connection);
    if (config.glueConnection === names.of("Network")) forget(...connect());
  }

  /** It admits nothing, so the scheduler can share it with the jobs. */
  private createClientGroup(name: string): string {
    return new SecurityGroup(this, "clients", {
      name,
      description: "Glue jobs and the scheduler",
      vpcId: this.vpcId,
      ingress: [],
      egress: [
        { description: "PostgreSQL and AWS", protocol: "-1", fromPort: 0, toPort: 0, cidrBlocks: ["0.0.0.0/0"] },
      ],
    }).id;
  }

  /** Glue starts no job without a group that admits all TCP from itself. */
  private createWorkerGroup(name: string): SecurityGroup {
    return new SecurityGroup(this, "workers", {
      name,
      description: "Glue workers among themselves",
      vpcId: this.vpcId,
      ingress: [{ protocol: "tcp", fromPort: 0, toPort: 65535, selfAttribute: true }],
    });
  }

  /** The connection only puts jobs into the VPC. It holds no login: that stays in the secret. */
  private createConnection(name: string, moreGroupIds: string[]): GlueConnection {
    const subnet = new DataAwsSubnet(this, "subnet", { id: Fn.element(this.subnetIds, 0) });
    return new GlueConnection(this, "connection", {
      name,
      connectionType: "NETWORK",
      physicalConnectionRequirements: {
        subnetId: subnet.id,
        availabilityZone: subnet.availabilityZone,
        securityGroupIdList: [...this.jobGroupIds, ...moreGroupIds],
      },
    });
  }
}
