import { AwsProvider } from "@cdktf/provider-aws/lib/provider";
import { S3Backend, TerraformOutput, TerraformStack } from "cdktf";
import type { Construct } from "constructs";
import { hasFileSources } from "../config/declared";
import { namesOf } from "../config/names";
import { Athenafarm, type AthenafarmProps } from "./athenafarm";

/** The pipeline as a stack of its own, named `FSA-ENV-PROJECT`. */
export class AthenafarmStack extends TerraformStack {
  constructor(scope: Construct, props: AthenafarmProps) {
    const { region, accountId, stateBackend } = props.config;
    const { prefix } = namesOf(props.config);
    super(scope, prefix);
    // The S3 backend's lock file needs this version.
    this.addOverride("terraform.required_version", ">= 1.10");
    new AwsProvider(this, "aws", { region, allowedAccountIds: accountId ? [accountId] : undefined });
    if (stateBackend) {
      const backend = new S3Backend(this, { key: `${prefix}.tfstate`, region, encrypt: true, ...stateBackend });
      if (!stateBackend.dynamodbTable) backend.addOverride("use_lockfile", true);
    }

    const pipeline = new Athenafarm(this, "athenafarm", props);
    const outputs = {
      landing_zone: hasFileSources(props.config) ? pipeline.places.landing.uri : undefined,
      warehouse: pipeline.places.warehouse.uri,
      crontab: pipeline.places.crontab.uri,
      main_arn: pipeline.machineArns.Main,
      maintenance_arn: pipeline.machineArns.Maintenance,
      topic_arn: pipeline.topicArn,
      scheduler_url: pipeline.schedulerUrl,
      scheduler_dns_name: pipeline.schedulerDnsName,
      security_group_ids: pipeline.securityGroupIds,
      trigger_arn: pipeline.triggerArn,
    };
    for (const [name, value] of Object.entries(outputs))
      if (value !== undefined) new TerraformOutput(this, name, { value });
  }
}
