import { createHash } from "node:crypto";
import { DataAwsS3Objects } from "@cdktf/provider-aws/lib/data-aws-s3-objects";
import { S3Object } from "@cdktf/provider-aws/lib/s3-object";
import { type ITerraformDependable, Lazy } from "cdktf";
import { Construct } from "constructs";
import type { S3Place } from "../config/places";
import type { Context } from "./context";
import type { DeployNotes } from "./deploy-notes";
import { addAsset, addressOf, expression, local } from "./terraform";

export interface CodeProps extends Context {
  readonly notes: DeployNotes;
  readonly dependsOn: ITerraformDependable[];
}

/** A deploy uses about a dozen files, and the rest are from earlier ones. Their names must fit into SSM's 4 KB. */
const FILES_KEPT = 60;

export const HASH_LENGTH = 16;

export function hashOf(content: Uint8Array): string {
  return createHash("sha256").update(content).digest("hex").slice(0, HASH_LENGTH);
}

/**
 * Uploads files under the hash of their content. Terraform would delete an object as soon as its successor exists,
 * even if a running job needs it. So all objects form one `for_each` set, which keeps the files of recent deploys.
 */
export class Code extends Construct {
  /** Whatever uses a file waits for this. */
  readonly uploaded: ITerraformDependable;
  /** HCL that tells whether an earlier deploy has used this folder, so that its bucket exists. */
  readonly wasDeployed: string;
  private readonly folder: S3Place;
  private readonly sources: Record<string, string> = {};

  constructor(scope: Construct, id: string, { config, places, notes, dependsOn }: CodeProps) {
    super(scope, id);
    const folder = (this.folder = places.code);
    // A move to another folder starts a new list.
    const note = `code-${hashOf(Buffer.from(config.artifactsS3Path ?? ""))}`;
    const current = local(this, "current", Lazy.anyValue({ produce: () => this.sources }));
    const previous = local(this, "previous", expression(notes.previous(note)));
    this.wasDeployed = `length(${previous}) > 0`;

    const prefix = `${folder.key}/`;
    const listing = new DataAwsS3Objects(this, "present", { bucket: folder.bucket, prefix });
    // Before the first deploy there may be no bucket to list.
    listing.addOverride("count", expression(`min(1, length(${previous}))`));
    // If someone deleted a file of an earlier deploy, Terraform cannot upload it again, so it leaves the set.
    const isPresent = `contains(flatten(data.${addressOf(listing)}[*].keys), format("%s%s", ${local(this, "prefix", prefix)}, file))`;
    const all = local(
      this,
      "all",
      expression(`distinct(concat(keys(${current}), [for file in ${previous} : file if ${isPresent}]))`),
    );
    const kept = `chunklist(${all}, ${FILES_KEPT})[0]`;

    const objects = new S3Object(this, "file", {
      bucket: folder.bucket,
      key: prefix + expression("each.key"),
      source: expression(`lookup(${current}, each.key, "retired")`),
      lifecycle: { ignoreChanges: ["source"] },
      dependsOn,
    });
    objects.addOverride("for_each", expression(`toset(${kept})`));
    this.uploaded = notes.leave(note, kept, [objects]);
  }

  add(name: string, content: Uint8Array): S3Place {
    const file = `${hashOf(content)}/${name}`;
    this.sources[file] = addAsset(this, file, content);
    return this.folder.at(file);
  }
}
