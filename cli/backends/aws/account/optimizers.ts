/** Glue's optimizer expires snapshots by its own figures, if it has any, and only otherwise by the table's. */
import { GetTableOptimizerCommand, GlueClient, paginateGetTables } from "@aws-sdk/client-glue";
import { timeLimit } from "../../../../common/aws/client";
import { plural } from "../../../../common/wording";
import { LAYERS, namesOf } from "../../../../config/names";
import defaults from "../../../../glue/athenafarm/settings.json";
import type { Deployment } from "../deployment";
import { type Found, ifMissing, ok, warning } from "./finding";

async function tablesOf(client: GlueClient, DatabaseName: string): Promise<string[]> {
  const names: string[] = [];
  for await (const { TableList = [] } of paginateGetTables({ client }, { DatabaseName }, timeLimit()))
    names.push(...TableList.map(({ Name = "" }) => Name));
  return names;
}

export async function checkOptimizers({ config, places }: Deployment): Promise<Found[]> {
  const client = new GlueClient({ region: config.region });
  const { snapshotRetentionHours, goldMinSnapshots } = { ...defaults.maintenance, ...config.maintenance };
  const days = Math.ceil(snapshotRetentionHours / 24);

  async function keepsTooLittle(DatabaseName: string, TableName: string, snapshots: number): Promise<boolean> {
    const asked = { CatalogId: places.account, DatabaseName, TableName, Type: "retention" as const };
    const answer = await client.send(new GetTableOptimizerCommand(asked), timeLimit()).catch(ifMissing);
    const { enabled = false, retentionConfiguration } = answer?.TableOptimizer?.configuration ?? {};
    const { snapshotRetentionPeriodInDays = days, numberOfSnapshotsToRetain = snapshots } =
      retentionConfiguration?.icebergConfiguration ?? {};
    return enabled && (snapshotRetentionPeriodInDays < days || numberOfSnapshotsToRetain < snapshots);
  }

  const short = await Promise.all(
    LAYERS.map(async (layer) => {
      const database = namesOf(config).database(layer);
      const snapshots = layer === "gold" || layer === "curated" ? goldMinSnapshots : 1;
      const found: string[] = [];
      for (const table of (await tablesOf(client, database).catch(ifMissing)) ?? [])
        if (await keepsTooLittle(database, table, snapshots)) found.push(`${database}.${table}`);
      return found;
    }),
  ).then((each) => each.flat());
  if (short.length === 0) return [ok("None of Glue's is set to expire snapshots sooner than Maintenance does.")];
  return [
    warning(
      `Glue expires snapshots that a rollback needs, in ${plural(short.length, "table")}, such as ${short[0]}.`,
      "Turn its snapshot retention off, for these tables or for the catalog, " +
        `or have it keep ${plural(days, "day")} and ${plural(goldMinSnapshots, "snapshot")}.`,
    ),
  ];
}
