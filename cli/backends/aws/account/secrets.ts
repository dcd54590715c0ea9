import { DescribeSecretCommand, SecretsManagerClient } from "@aws-sdk/client-secrets-manager";
import { timeLimit } from "../../../../common/aws/client";
import { postgresSecretOf } from "../../../../config/deployed-postgres";
import type { Config } from "../../../../config/schema";
import type { Deployment } from "../deployment";
import { DEPLOY, failure, type Found, ifMissing, ok, warning } from "./finding";

async function checkSecret(config: Config, key: string, SecretId: string): Promise<Found> {
  const client = new SecretsManagerClient({
    region: SecretId.startsWith("arn:") ? SecretId.split(":")[3] : config.region,
  });
  const secret = await client.send(new DescribeSecretCommand({ SecretId }), timeLimit()).catch(ifMissing);
  if (!secret) {
    const isOurs = key === "secretId" && !config.secretId;
    return failure(`There is no secret ${SecretId}.`, isOurs ? DEPLOY : `Create it, or correct ${key} in the config.`);
  }
  const command = (verb: string): string => `aws secretsmanager ${verb} --secret-id '${SecretId}'`;
  if (secret.DeletedDate) return failure(`${SecretId} is being deleted.`, `Run \`${command("restore-secret")}\`.`);
  if (
    !Object.values(secret.VersionIdsToStages ?? {})
      .flat()
      .includes("AWSCURRENT")
  ) {
    const fill = `Run \`${command("put-secret-value")} --secret-string file://FILE\`.`;
    return failure(`${SecretId} is empty.`, `${fill} docs/aws.md says what it must hold.`);
  }

  const { KmsKeyId = "alias/aws/secretsmanager" } = secret;
  if (KmsKeyId.endsWith("alias/aws/secretsmanager") || config.kmsKeyArn?.endsWith(KmsKeyId))
    return ok(`${SecretId} has a value.`);
  const fix = "See that the key's own policy lets the roles decrypt, or name it in kmsKeyArn.";
  return warning(`${SecretId} is encrypted with ${KmsKeyId}, which the stack grants to no role.`, fix);
}

export function checkSecrets({ config }: Deployment): Promise<Found[]> {
  const { ledgerSecretId, tokenSecretId, deadManSecretId } = config.scheduler;
  const ids = {
    secretId: postgresSecretOf(config),
    webhookSecretId: config.webhookSecretId,
    "scheduler.ledgerSecretId": ledgerSecretId,
    "scheduler.tokenSecretId": tokenSecretId,
    "scheduler.deadManSecretId": deadManSecretId,
  };
  return Promise.all(Object.entries(ids).flatMap(([key, id]) => (id ? [checkSecret(config, key, id)] : [])));
}
