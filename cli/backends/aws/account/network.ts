/** Glue checks these prerequisites only when a job first starts in the VPC. */
import {
  DescribeRouteTablesCommand,
  DescribeSecurityGroupsCommand,
  DescribeSubnetsCommand,
  DescribeVpcAttributeCommand,
  DescribeVpcEndpointsCommand,
  EC2Client,
  type IpPermission,
  type Route,
} from "@aws-sdk/client-ec2";
import { GetConnectionCommand, GlueClient } from "@aws-sdk/client-glue";
import { timeLimit } from "../../../../common/aws/client";
import { hasPostgresJobs } from "../../../../config/deployed-postgres";
import { namesOf } from "../../../../config/names";
import type { Config } from "../../../../config/schema";
import type { Deployment } from "../deployment";
import { DEPLOY, failure, type Found, ifMissing, ok, warning } from "./finding";

/** What the jobs and the scheduler call, besides S3. */
const SERVICES = ["secretsmanager", "logs", "monitoring", "glue", "states", "sns", "ecr.api", "ecr.dkr"];

const filters = (values: Record<string, string>) => ({
  Filters: Object.entries(values).map(([Name, value]) => ({ Name, Values: [value] })),
});

async function checkDns(ec2: EC2Client, VpcId: string): Promise<Found[]> {
  const found: Found[] = [];
  for (const Attribute of ["enableDnsSupport", "enableDnsHostnames"] as const) {
    const answer = await ec2.send(new DescribeVpcAttributeCommand({ VpcId, Attribute }), timeLimit());
    if ((Attribute === "enableDnsSupport" ? answer.EnableDnsSupport : answer.EnableDnsHostnames)?.Value) continue;
    const flag = Attribute.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
    const fix = `Run \`aws ec2 modify-vpc-attribute --vpc-id ${VpcId} --${flag}\`.`;
    found.push(failure(`${VpcId} has ${Attribute} off, and Glue needs it.`, fix));
  }
  return found;
}

const opensAllPorts = ({ IpProtocol, FromPort, ToPort }: IpPermission): boolean =>
  IpProtocol === "-1" || (IpProtocol === "tcp" && FromPort === 0 && ToPort === 65535);

async function checkGroups(ec2: EC2Client, GroupIds: string[]): Promise<Found[]> {
  const names = GroupIds.join(", ");
  const answer = await ec2.send(new DescribeSecurityGroupsCommand({ GroupIds }), timeLimit()).catch(ifMissing);
  if (!answer) return [failure(`One of ${names} does not exist.`, "Correct network.securityGroupIds, and deploy.")];
  const groups = answer.SecurityGroups ?? [];
  const admitsItself = groups.some(({ GroupId, IpPermissions = [] }) =>
    IpPermissions.filter(opensAllPorts).some(({ UserIdGroupPairs }) =>
      UserIdGroupPairs?.some((pair) => pair.GroupId === GroupId),
    ),
  );
  const letsAllOut = groups.some(({ IpPermissionsEgress = [] }) => IpPermissionsEgress.some(opensAllPorts));
  const rule = (kind: string): string => `Give one of them an ${kind} rule for all TCP ports, with the group itself as`;
  return [
    ...(admitsItself ? [] : [failure(`None of ${names} admits all TCP from itself.`, `${rule("inbound")} source.`)]),
    ...(letsAllOut
      ? []
      : [failure(`None of ${names} has all outbound ports open.`, `${rule("outbound")} destination.`)]),
  ];
}

/** A subnet with no route table of its own uses the VPC's main one. */
async function routeTableOf(ec2: EC2Client, vpcId: string, subnetId: string) {
  const { RouteTables = [] } = await ec2.send(
    new DescribeRouteTablesCommand(filters({ "vpc-id": vpcId })),
    timeLimit(),
  );
  return (
    RouteTables.find(({ Associations }) => Associations?.some(({ SubnetId }) => SubnetId === subnetId)) ??
    RouteTables.find(({ Associations }) => Associations?.some(({ Main }) => Main))
  );
}

async function checkRoutes(ec2: EC2Client, vpcId: string, subnetId: string): Promise<Found[]> {
  const { RouteTableId = "", Routes = [] } = (await routeTableOf(ec2, vpcId, subnetId)) ?? {};
  const exit: Route = Routes.find((it) => it.DestinationCidrBlock === "0.0.0.0/0" && it.State !== "blackhole") ?? {};
  if (exit.NatGatewayId) return [];

  const { VpcEndpoints = [] } = await ec2.send(
    new DescribeVpcEndpointsCommand(filters({ "vpc-id": vpcId })),
    timeLimit(),
  );
  const endpoints = (service: string) => VpcEndpoints.filter(({ ServiceName }) => ServiceName?.endsWith(`.${service}`));
  const found: Found[] = [];
  if (!endpoints("s3").some(({ RouteTableIds }) => RouteTableIds?.includes(RouteTableId))) {
    const fix = `Add a gateway endpoint for S3 to the route table ${RouteTableId}.`;
    found.push(failure(`${subnetId} has neither a NAT gateway nor a gateway endpoint for S3.`, fix));
  }
  const lacking = SERVICES.filter((service) => endpoints(service).length === 0);
  if (lacking.length > 0) {
    // Another VPC may provide them, through a transit gateway for example.
    const fix = "Add those interface endpoints, unless the subnet reaches these services in another way.";
    found.push(warning(`${subnetId} has no NAT gateway, and ${vpcId} no endpoint for ${lacking.join(", ")}.`, fix));
  }
  return found;
}

/** The subnet and groups of the Glue connection. Before the first deploy, the config's own are checked. */
async function placementOf(config: Config): Promise<{ subnetId?: string; groupIds?: string[] }> {
  const command = new GetConnectionCommand({ Name: namesOf(config).connection, HidePassword: true });
  const answer = await new GlueClient({ region: config.region }).send(command, timeLimit()).catch(ifMissing);
  const place = answer?.Connection?.PhysicalConnectionRequirements;
  if (place || config.glueConnection) return { subnetId: place?.SubnetId, groupIds: place?.SecurityGroupIdList };
  return { subnetId: config.network?.subnetIds[0], groupIds: config.network?.securityGroupIds };
}

export async function checkNetwork({ config }: Deployment): Promise<Found[]> {
  if (!hasPostgresJobs(config)) return [];
  const { subnetId, groupIds } = await placementOf(config);
  if (!subnetId) {
    const fix = config.glueConnection ? "Correct glueConnection in the config." : DEPLOY;
    return [failure(`There is no Glue connection ${namesOf(config).connection} that names a subnet.`, fix)];
  }
  const ec2 = new EC2Client({ region: config.region });
  const subnets = await ec2.send(new DescribeSubnetsCommand({ SubnetIds: [subnetId] }), timeLimit()).catch(ifMissing);
  const vpcId = subnets?.Subnets?.[0]?.VpcId;
  if (!vpcId)
    return [failure(`There is no ${subnetId} in ${config.region}.`, "Correct network.subnetIds, and deploy.")];

  const problems = [
    ...(await checkDns(ec2, vpcId)),
    ...(groupIds?.length ? await checkGroups(ec2, groupIds) : []),
    ...(await checkRoutes(ec2, vpcId, subnetId)),
  ];
  return problems.length > 0 ? problems : [ok(`${subnetId} in ${vpcId} has what Glue needs.`)];
}
