import { GlueCatalogDatabase } from "@cdktf/provider-aws/lib/glue-catalog-database";
import { SecretsmanagerSecret } from "@cdktf/provider-aws/lib/secretsmanager-secret";
import type { ITerraformDependable } from "cdktf";
import { Construct } from "constructs";
import { hasFileSources } from "../config/declared";
import { createsCrawler } from "../config/deployed-crawler";
import { postgresSecretOf } from "../config/deployed-postgres";
import { type BucketName, LAYERS } from "../config/names";
import type { Context } from "./context";
import type { DeployNotes } from "./deploy-notes";
import { DisposableData } from "./disposable-data";
import { forget } from "./forget";
import { type Kept, KeptData } from "./kept-data";
import { PrivateBucket } from "./private-bucket";

export interface StorageProps extends Context {
  readonly notes: DeployNotes;
}

/** Where data lives: the buckets, the catalog and the PostgreSQL login. */
export class Storage extends Construct {
  /** Other constructs refer to these resources by name, so they need an explicit dependency on them. */
  readonly ready: ITerraformDependable[];

  constructor(scope: Construct, id: string, { config, names, places, notes }: StorageProps) {
    super(scope, id);
    const bucket = (which: BucketName): Kept[] => {
      const name = names.bucket(which, places.account);
      // The warehouse holds closed years, which no delivery can rebuild.
      const traits = { isDisposable: which === "artifacts", isVersioned: which === "warehouse" };
      return new PrivateBucket(this, which, { name, kmsKeyArn: config.kmsKeyArn, ...traits }).parts;
    };
    const database = (which: string, name: string, locationUri?: string): Kept[] => [
      { resource: new GlueCatalogDatabase(this, which, { name, locationUri }), id: `${places.account}:${name}` },
    ];
    const keptIf = (isWanted: boolean, parts: Kept[]): Kept[] => {
      if (!isWanted) forget(...parts.map(({ resource }) => resource));
      return isWanted ? parts : [];
    };
    const kept = [
      ...keptIf(!config.icebergWarehouse, bucket("warehouse")),
      ...keptIf(!config.sssFarmrecordsS3Path && hasFileSources(config), bucket("landing")),
      ...LAYERS.flatMap((layer) =>
        keptIf(
          layer !== "curated" || config.ownTables.curate !== undefined,
          database(layer, names.database(layer), places.database(layer).uri),
        ),
      ),
      ...keptIf(createsCrawler(config), database("crawled", names.crawlerDatabase)),
    ];
    new KeptData(this, "kept", { notes, kept });

    const artifacts = bucket("artifacts");
    new DisposableData(this, "artifacts", { notes, parts: artifacts, isWanted: !config.artifactsS3Path });
    this.ready = [...kept, ...(config.artifactsS3Path ? [] : artifacts)].map(({ resource }) => resource);

    // The secret is created empty, since a value would be stored in Terraform's state.
    const secret = new SecretsmanagerSecret(this, "postgres", {
      name: names.secret,
      description: "The PostgreSQL login: host, port, dbname, username and password",
      kmsKeyId: config.kmsKeyArn,
      // A secret that awaits deletion holds on to its name, and would fail the next deploy.
      recoveryWindowInDays: 0,
    });
    new DisposableData(this, "secret", {
      notes,
      parts: [{ resource: secret, id: secret.arn }],
      isWanted: !config.secretId && postgresSecretOf(config) !== undefined,
    });
  }
}
