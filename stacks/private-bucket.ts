import { S3Bucket } from "@cdktf/provider-aws/lib/s3-bucket";
import { S3BucketLifecycleConfiguration } from "@cdktf/provider-aws/lib/s3-bucket-lifecycle-configuration";
import { S3BucketPolicy } from "@cdktf/provider-aws/lib/s3-bucket-policy";
import { S3BucketPublicAccessBlock } from "@cdktf/provider-aws/lib/s3-bucket-public-access-block";
import { S3BucketServerSideEncryptionConfigurationA } from "@cdktf/provider-aws/lib/s3-bucket-server-side-encryption-configuration";
import { S3BucketVersioningA } from "@cdktf/provider-aws/lib/s3-bucket-versioning";
import { Construct } from "constructs";
import { documentOf } from "../config/policies/roles";
import type { Kept } from "./kept-data";

export interface PrivateBucketProps {
  readonly name: string;
  /** Default: keys that S3 manages. */
  readonly kmsKeyArn?: string;
  /** Whether a destroy may empty it. */
  readonly isDisposable: boolean;
  /** Whether a file that was deleted or overwritten can be restored for a while. */
  readonly isVersioned: boolean;
}

const OLD_VERSION_DAYS = 30;

/** A bucket that is closed to the public, encrypted, and reached by TLS only. */
export class PrivateBucket extends Construct {
  readonly parts: Kept[];

  constructor(scope: Construct, id: string, { name, kmsKeyArn, isDisposable, isVersioned }: PrivateBucketProps) {
    super(scope, id);
    const bucket = new S3Bucket(this, "bucket", { bucket: name, forceDestroy: isDisposable });
    const closed = new S3BucketPublicAccessBlock(this, "closed", {
      bucket: bucket.id,
      blockPublicAcls: true,
      blockPublicPolicy: true,
      ignorePublicAcls: true,
      restrictPublicBuckets: true,
    });
    const cipher = { sseAlgorithm: kmsKeyArn ? "aws:kms" : "AES256", kmsMasterKeyId: kmsKeyArn };
    // S3 blocks SSE-C on new buckets by itself, and the provider would plan to undo that at every deploy.
    const blockedEncryptionTypes = ["SSE-C"];
    const encrypted = new S3BucketServerSideEncryptionConfigurationA(this, "encrypted", {
      bucket: bucket.id,
      rule: [
        { applyServerSideEncryptionByDefault: cipher, bucketKeyEnabled: Boolean(kmsKeyArn), blockedEncryptionTypes },
      ],
    });
    const denyPlainHttp = {
      Effect: "Deny",
      Principal: "*",
      Action: "s3:*",
      Resource: [bucket.arn, `${bucket.arn}/*`],
      Condition: { Bool: { "aws:SecureTransport": "false" } },
    };
    const tlsOnly = new S3BucketPolicy(this, "tls-only", {
      bucket: bucket.id,
      policy: JSON.stringify(documentOf([denyPlainHttp])),
      // S3 may refuse two changes to one bucket at a time.
      dependsOn: [closed, encrypted],
    });
    const versioning = { bucket: bucket.id, versioningConfiguration: { status: "Enabled" }, dependsOn: [tlsOnly] };
    const versioned = isVersioned ? [new S3BucketVersioningA(this, "versioned", versioning)] : [];

    const everywhere = { status: "Enabled", filter: [{ prefix: "" }] };
    // A killed job leaves the parts of its uploads behind, which no listing shows and S3 bills for.
    const abort = { id: "abort-incomplete-uploads", abortIncompleteMultipartUpload: [{ daysAfterInitiation: 7 }] };
    const expire = {
      id: "expire-old-versions",
      noncurrentVersionExpiration: [{ noncurrentDays: OLD_VERSION_DAYS }],
      expiration: [{ expiredObjectDeleteMarker: true }],
    };
    const tidy = new S3BucketLifecycleConfiguration(this, "tidy", {
      bucket: bucket.id,
      rule: (isVersioned ? [abort, expire] : [abort]).map((rule) => ({ ...rule, ...everywhere })),
      dependsOn: [tlsOnly, ...versioned],
    });
    // A bucket of an earlier release may have neither versioning nor a rule to import.
    this.parts = [
      ...[bucket, closed, encrypted, tlsOnly].map((resource) => ({ resource, id: name })),
      ...[...versioned, tidy].map((resource) => ({ resource })),
    ];
  }
}
