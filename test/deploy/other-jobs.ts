import type { ConfigInput } from "../../config/schema";

/** Declares all three jobs, with every option that needs a grant. */
export const OTHER_JOBS = {
  extract: {
    outputPath: "s3://exports/ias",
    uploadPath: "s3://published/ias",
    crawler: "ias",
    batches: { daily: { addn: { table_name: "ias.addn", min_year: 2020, cur: null } } },
    targets: { prod: { secretId: "ias", jdbcUrl: "jdbc:oracle:thin:@//db:1521/ias", driverJar: "s3://jars/o.jar" } },
    github: { repository: "team/models", workflow: "test.yaml", tokenSecretId: "github" },
  },
  consolidate: {
    sourcePath: "s3://stream/landing",
    catalog: { database: "stream", table: "chargebacks" },
    outputPath: "s3://stream/consolidated",
    keyColumns: ["chargeback_id", "bank"],
  },
  curate: { sourcePath: "s3://stream/events", requiredFields: ["amount"] },
} satisfies ConfigInput["ownTables"];
