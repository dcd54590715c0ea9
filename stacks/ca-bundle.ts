import { X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { S3Object } from "@cdktf/provider-aws/lib/s3-object";
import { type ITerraformDependable, TerraformDataSource, TerraformStack } from "cdktf";
import { Construct } from "constructs";
import { packagePath } from "../common/paths";
import { partitionOf } from "../config/names";
import { hashOf } from "./code";
import type { Context } from "./context";
import { addAsset, addressOf, expression } from "./terraform";

export interface CaBundleProps extends Context {
  readonly dependsOn: ITerraformDependable[];
}

const TRUST_STORES: Readonly<Record<string, string>> = {
  aws: "https://truststore.pki.rds.amazonaws.com",
  "aws-us-gov": "https://truststore.pki.us-gov-west-1.rds.amazonaws.com",
  "aws-cn": "https://rds-truststore.s3.cn-north-1.amazonaws.com.cn",
};

function coversRegion(bundle: Buffer, region: string): boolean {
  const certificates = String(bundle).match(/-----BEGIN[^]+?-----END CERTIFICATE-----/g) ?? [];
  return certificates.some((text) => new X509Certificate(text).subject.includes(`CN=Amazon RDS ${region} Root CA`));
}

/** The authorities against which PostgreSQL's certificate is verified: those that the config names, or else RDS's. */
export class CaBundle extends Construct {
  readonly uri: string;
  readonly ready: ITerraformDependable[] = [];

  constructor(scope: Construct, id: string, { config, places, dependsOn }: CaBundleProps) {
    super(scope, id);
    // Every role that reaches PostgreSQL may read this folder.
    const { bucket, key, uri } = places.code.at("rds-authorities.pem");
    this.uri = config.rds?.caBundle ?? uri;
    if (config.rds?.caBundle) return;

    // docs/aws.md says where this file comes from.
    const shipped = readFileSync(packagePath("config", "rds-authorities.pem"));
    const body = coversRegion(shipped, config.region)
      ? { source: addAsset(this, `${hashOf(shipped)}/rds-authorities.pem`, shipped) }
      : { content: this.download(`${TRUST_STORES[partitionOf(config.region)]}/global/global-bundle.pem`) };
    this.ready = [new S3Object(this, "file", { bucket, key, ...body, dependsOn })];
  }

  /** Terraform fetches the file when it plans, so the synth needs no network. */
  private download(url: string): string {
    const provider = { source: "hashicorp/http", version: "~> 3.5" };
    TerraformStack.of(this).addOverride("terraform.required_providers.http", provider);
    const answer = new TerraformDataSource(this, "trust-store", { terraformResourceType: "http" });
    answer.addOverride("url", url);
    answer.addOverride("retry", { attempts: 3 });
    answer.addOverride("lifecycle.postcondition", [
      {
        condition: expression(`self.status_code == 200 && strcontains(self.response_body, "BEGIN CERTIFICATE")`),
        error_message: `${url} gave no certificates. Copy that file into S3, and name it in rds.caBundle.`,
      },
    ]);
    return expression(`data.${addressOf(answer)}.response_body`);
  }
}
