import { DataAwsCallerIdentity } from "@cdktf/provider-aws/lib/data-aws-caller-identity";
import { S3Object } from "@cdktf/provider-aws/lib/s3-object";
import { Annotations, Lazy, TerraformResource } from "cdktf";
import { Construct } from "constructs";
import { UsageError } from "../common/errors";
import type { MachineName } from "../common/pipeline/input";
import { requireDeclaredFiles } from "../config/models";
import { configOfOwnCrawler, createsCrawler } from "../config/deployed-crawler";
import { namesOf } from "../config/names";
import { type Places, placesOf } from "../config/places";
import { readProjectFiles } from "../config/project";
import type { Config } from "../config/schema";
import { refusalsOf, warningsAbout } from "../config/warnings";
import { Alarms } from "./alarms";
import { CaBundle } from "./ca-bundle";
import { Code } from "./code";
import type { Context } from "./context";
import { Crawler } from "./crawler";
import { Dashboard } from "./dashboard";
import { DeployNotes } from "./deploy-notes";
import { forget } from "./forget";
import { Jobs } from "./jobs";
import { LakeFormation } from "./lake-formation";
import { Network } from "./network";
import { type Role, Roles } from "./roles";
import { Scheduler } from "./scheduler";
import { checkSql } from "./sql-check";
import { Storage } from "./storage";
import { asLiteral } from "./terraform";
import { Topic } from "./topic";
import { Trigger } from "./trigger";
import { Workflows } from "./workflows";

export interface AthenafarmProps {
  /** From `loadConfig` or `parseConfig`. Spread tokens of your own app, such as a VPC's id, over the result. */
  readonly config: Config;
  /** What `--env` takes, for the commands that notifications suggest. Default: `deployEnv` in lower case. */
  readonly configName?: string;
  /** The folder whose models/ and checks/ are deployed. Default: the working folder, where `loadConfig` looks too. */
  readonly projectFolder?: string;
}

/** The whole pipeline. Its stack brings the AWS provider, for the config's region, and the backend. */
export class Athenafarm extends Construct {
  /** The deployment's S3 locations and ARNs. */
  readonly places: Places;
  readonly machineArns: Readonly<Record<MachineName, string>>;
  readonly topicArn: string;
  /** Empty unless `scheduler.allowedCidrs` names a network. */
  readonly schedulerUrl: string;
  /** The load balancer's own name, at which `scheduler.hostName` must point. */
  readonly schedulerDnsName?: string;
  /** PostgreSQL must accept connections from these security groups. */
  readonly securityGroupIds: string[];
  /** The Lambda to which the owner of an existing landing bucket must send its events. */
  readonly triggerArn?: string;

  constructor(scope: Construct, id: string, props: AthenafarmProps) {
    super(scope, id);
    const config = asLiteral(props.config);
    const refusals = refusalsOf(config).map(({ found, fix }) => `${found} ${fix}`);
    if (refusals.length > 0) throw new UsageError(refusals.join("\n"));
    const account = config.accountId ?? new DataAwsCallerIdentity(this, "caller").accountId;
    const context: Context = { config, names: namesOf(config), places: placesOf(config, account) };
    for (const { found, fix } of warningsAbout(config)) Annotations.of(this).addWarning(`${found} ${fix}`);

    const notes = new DeployNotes(this, "notes", context);
    const storage = new Storage(this, "storage", { ...context, notes });
    const code = new Code(this, "code", { ...context, notes, dependsOn: storage.ready });
    const caBundle = new CaBundle(this, "ca-bundle", { ...context, dependsOn: storage.ready });
    const roles = new Roles(this, "roles", context);
    const network = new Network(this, "network", context);
    const topicArn = new Topic(this, "topic", context).arn;
    const shared = { ...context, code, roles, topicArn };

    const grants = new LakeFormation(this, "lake-formation", { ...context, roles, storage });
    const crawler = (role: Role): Crawler =>
      new Crawler(this, "crawler", { ...context, role, dependsOn: [...storage.ready, ...grants.ready] });
    if (createsCrawler(config)) crawler(roles.of("crawler"));
    if (configOfOwnCrawler(config)) forget(crawler({ arn: "", ready: [] }));
    const projectFiles = readProjectFiles(props.projectFolder ?? ".");
    requireDeclaredFiles(config, projectFiles, props.projectFolder ?? "the working folder");
    checkSql(props.config, projectFiles);
    new Jobs(this, "jobs", { ...shared, caBundle, projectFiles, connectionName: network.connectionName });
    const configName = props.configName ?? config.deployEnv.toLowerCase();
    // The scheduler needs the state machines, so its address is known only later.
    const statusUrl =
      config.scheduler.allowedCidrs.length > 0 ? Lazy.stringValue({ produce: () => this.schedulerUrl }) : undefined;
    const workflows = new Workflows(this, "workflows", { ...shared, configName, statusUrl });
    const { machineArns, mainCreatedAt, notifierArn } = workflows;
    const scheduler = new Scheduler(this, "scheduler", { ...shared, caBundle, notes, machineArns, network });
    const alarms = new Alarms(this, "alarms", {
      ...shared,
      machineArns,
      mainCreatedAt,
      notifierArn,
      scheduler: scheduler.running,
    });
    new Dashboard(this, "dashboard", { ...context, machineArns, alarmArns: alarms.arns });
    const marker = config.landing?.marker;
    if (config.trigger.enabled && marker) {
      const trigger = { ...shared, marker, mainArn: machineArns.Main, role: roles.of("trigger") };
      this.triggerArn = new Trigger(this, "trigger", trigger).functionArn;
    }
    if (Object.keys(config.tags).length > 0) this.tag(config.tags);

    this.places = context.places;
    this.machineArns = machineArns;
    this.topicArn = topicArn;
    this.schedulerUrl = scheduler.url ?? "";
    this.schedulerDnsName = scheduler.dnsName;
    this.securityGroupIds = [...new Set([...network.jobGroupIds, ...network.schedulerGroupIds])];
  }

  /** The provider's default tags will not do: the provider may be another app's, and an S3 object takes only ten. */
  private tag(tags: Config["tags"]): void {
    for (const each of this.node.findAll()) {
      if (!(each instanceof TerraformResource && "tagsInput" in each) || each instanceof S3Object) continue;
      Object.assign(each, { tags: { ...tags, ...(each.tagsInput as object) } });
    }
  }
}
