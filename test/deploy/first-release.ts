export const FIRST_RELEASE = "a5a51a7";
export const SECOND_RELEASE = "5c1144d";

/** To replace one of these is to lose what it holds. */
export const DATA_RESOURCE_TYPES = [
  "aws_s3_bucket",
  "aws_glue_catalog_database",
  "aws_secretsmanager_secret",
  "aws_cloudwatch_log_group",
];

const ACCOUNT = "${data.aws_caller_identity.athenafarm_caller_8D919E4C.account_id}";

/** As the first release synthesized config/dev.json. Terraform replaces a resource whose address or name changes. */
export const FIRST_RELEASE_DATA = {
  aws_s3_bucket: {
    athenafarm_storage_artifacts_bucket_E13D1EE7: { bucket: `fsa-dev-athenafarm-artifacts-${ACCOUNT}` },
    athenafarm_storage_landing_bucket_00CE4F39: { bucket: `fsa-dev-athenafarm-landing-${ACCOUNT}` },
    athenafarm_storage_warehouse_bucket_8F3866E4: { bucket: `fsa-dev-athenafarm-warehouse-${ACCOUNT}` },
  },
  aws_glue_catalog_database: {
    athenafarm_storage_raw_A19160F1: { name: "athenafarm_dev_raw" },
    athenafarm_storage_ref_5DFE21FA: { name: "athenafarm_dev_ref" },
    athenafarm_storage_cdc_B145A47B: { name: "athenafarm_dev_cdc" },
    athenafarm_storage_gold_7CE4547E: { name: "athenafarm_dev_gold" },
    athenafarm_storage_crawled_E3EAA6A9: { name: "sss-farmrecords" },
  },
  aws_secretsmanager_secret: {
    athenafarm_storage_postgres_B1750F78: { name: "FSA-DEV-ATHENAFARM-Postgres" },
  },
  aws_ssm_parameter: {
    athenafarm_notes_kept_52E53019: { name: "/athenafarm/dev/deploy-v1/kept" },
  },
};
