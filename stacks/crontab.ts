import { readFileSync } from "node:fs";
import { DataAwsS3Object } from "@cdktf/provider-aws/lib/data-aws-s3-object";
import { DataAwsS3Objects } from "@cdktf/provider-aws/lib/data-aws-s3-objects";
import { S3Object } from "@cdktf/provider-aws/lib/s3-object";
import type { Construct } from "constructs";
import { messageOf, UsageError } from "../common/errors";
import { decodeText } from "../common/text";
import { checkCrontabFor, crontabOf } from "../config/deployed-crontab";
import { type Code, HASH_LENGTH, hashOf } from "./code";
import type { Context } from "./context";
import type { DeployNotes } from "./deploy-notes";
import { addAsset, addressOf, asLiteral, expression, local } from "./terraform";

export interface CrontabProps extends Context {
  readonly code: Code;
  readonly notes: DeployNotes;
}

/** It holds the bucket, the key and the file's hash, as of the last deploy. */
const NOTE = "crontab";

const CONFLICT =
  "This deploy would replace a crontab that was pushed, since the crontab file or artifactsS3Path has changed. " +
  "Fetch the pushed one with `athenafarm schedule pull --env NAME`, and merge it into the file that " +
  "scheduler.crontab names. Push that file, and deploy again. Set a new artifactsS3Path only after that.";

function readCrontab(file: string): Buffer {
  try {
    return readFileSync(file);
  } catch (error) {
    throw new UsageError(`scheduler.crontab cannot be read (${messageOf(error)}). Give a path from ${process.cwd()}.`);
  }
}

/** HCL for a list that holds the text at `place`, if there is any. Only `schedule push` stores a crontab as text. */
function pushedTexts(scope: Construct, place: string, mayExist: string): string {
  const [bucket, key] = [expression(`${place}[0]`), expression(`${place}[1]`)];
  const listing = new DataAwsS3Objects(scope, "crontab-listing", { bucket, prefix: key });
  listing.addOverride("count", expression(`${mayExist} ? 1 : 0`));
  const object = new DataAwsS3Object(scope, "crontab-found", { bucket, key });
  object.addOverride("count", expression(`contains(flatten(data.${addressOf(listing)}[*].keys), ${place}[1]) ? 1 : 0`));
  return `[for found in data.${addressOf(object)} : found.body if startswith(found.content_type, "text/")]`;
}

/**
 * Uploads the crontab file when it has changed. With no etag Terraform does not compare contents, so a crontab that was
 * pushed stays. If both have changed, and differ, the plan stops.
 */
export function uploadCrontab(scope: Construct, { config, places, code, notes }: CrontabProps): S3Object {
  const file = crontabOf(config);
  const bytes = readCrontab(file);
  checkCrontabFor(config, file, decodeText(bytes));
  const [{ bucket, key }, hash] = [places.crontab, hashOf(bytes)];

  const noted = notes.previous(NOTE);
  const text = local(scope, "crontab-text", asLiteral(decodeText(bytes)));
  const now = local(scope, "crontab-now", [bucket, key, hash]);
  const before = local(scope, "crontab-before", expression(`coalescelist(${noted}, ${now})`));
  // Earlier releases left no note. Their hash is in the state, where ignore_changes lets the plan read it.
  const lastHash = `try(${noted}[2], self.source_hash)`;
  const isUnchanged = `${before}[0] == ${now}[0] && ${before}[1] == ${now}[1] && ${lastHash} == "${hash}"`;
  const pushed = pushedTexts(scope, before, `(length(${noted}) > 0 || ${code.wasDeployed})`);
  const isKnown = `body == ${text} || substr(sha256(body), 0, ${HASH_LENGTH}) == ${lastHash}`;
  const condition = expression(`(${isUnchanged}) || alltrue([for body in ${pushed} : ${isKnown}])`);

  const object = new S3Object(scope, "crontab", {
    bucket,
    key,
    source: addAsset(scope, `${hash}/crontab`, bytes),
    sourceHash: hash,
    lifecycle: { ignoreChanges: ["source_hash"], postcondition: [{ condition, errorMessage: CONFLICT }] },
    dependsOn: [code.uploaded],
  });
  notes.leave(NOTE, now, [object]);
  return object;
}
