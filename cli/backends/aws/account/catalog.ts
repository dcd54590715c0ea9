import { GetDataCatalogEncryptionSettingsCommand, GlueClient } from "@aws-sdk/client-glue";
import { GetDataLakeSettingsCommand, LakeFormationClient, ListResourcesCommand } from "@aws-sdk/client-lakeformation";
import { timeLimit } from "../../../../common/aws/client";
import type { Deployment } from "../deployment";
import { failure, type Found, ok, warning } from "./finding";

export async function checkCatalogKey({ config }: Deployment): Promise<Found[]> {
  const glue = new GlueClient({ region: config.region });
  const answer = await glue.send(new GetDataCatalogEncryptionSettingsCommand({}), timeLimit());
  const { CatalogEncryptionMode: mode = "DISABLED", SseAwsKmsKeyId: key = "alias/aws/glue" } =
    answer.DataCatalogEncryptionSettings?.EncryptionAtRest ?? {};
  if (mode === "DISABLED") return [ok("It is not encrypted.")];
  if (mode !== "SSE-KMS" || key.endsWith("alias/aws/glue"))
    return [ok("It is encrypted, and Glue itself uses the key.")];
  if ((config.catalogKeyArn ?? config.kmsKeyArn)?.endsWith(key)) return [ok(`The roles may use its key, ${key}.`)];
  // The key's own policy may admit the roles, and an alias may stand for the configured key.
  const fix = "Unless that key's policy admits the roles, put its ARN into catalogKeyArn, and deploy.";
  return [warning(`It is encrypted with ${key}, which the config does not name.`, fix)];
}

async function registeredLocations(client: LakeFormationClient): Promise<string[]> {
  const locations: string[] = [];
  let NextToken: string | undefined;
  do {
    const page = await client.send(new ListResourcesCommand({ NextToken }), timeLimit());
    for (const { ResourceArn = "" } of page.ResourceInfoList ?? [])
      locations.push(ResourceArn.replace(/^arn:[\w-]+:s3:::(.*?)\/?$/, "s3://$1/"));
    ({ NextToken } = page);
  } while (NextToken);
  return locations;
}

export async function checkLakeFormation({ config, places }: Deployment): Promise<Found[]> {
  const client = new LakeFormationClient({ region: config.region });
  const { DataLakeSettings: settings } = await client.send(new GetDataLakeSettingsCommand({}), timeLimit());
  const isGoverned = [settings?.CreateDatabaseDefaultPermissions, settings?.CreateTableDefaultPermissions].some(
    (defaults) =>
      !defaults?.some(({ Principal }) => Principal?.DataLakePrincipalIdentifier === "IAM_ALLOWED_PRINCIPALS"),
  );
  const locations = await registeredLocations(client);
  const registered = (["warehouse", "landing"] as const).filter((folder) =>
    locations.some((location) => `${places[folder].uri}/`.startsWith(location)),
  );
  const { enabled, registered: known } = config.lakeFormation;
  if (!enabled && !isGoverned && registered.length === 0) return [ok("It does not govern new tables or the folders.")];

  const fix = `Put "lakeFormation": ${JSON.stringify({ enabled: true, registered })} into the config, and deploy.`;
  if (!enabled)
    return [warning("It is in use, but the stack makes no grants. Any that you made by hand still count.", fix)];
  const wrong = [...registered, ...known].filter((folder) => registered.includes(folder) !== known.includes(folder));
  if (wrong.length === 0) return [ok("The config has the stack make the grants.")];
  const describe = (folder: "warehouse" | "landing"): string =>
    `${places[folder].uri} is ${registered.includes(folder) ? "" : "not "}registered, though the config says otherwise.`;
  return wrong.map((folder) => failure(describe(folder), fix));
}
