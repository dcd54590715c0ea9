/** What a deployment needs in order to reach PostgreSQL. A project that lives on files alone needs none of it. */
import { jobsOf } from "./deployed-jobs";
import { touches } from "./job-arguments";
import { namesOf } from "./names";
import type { Config } from "./schema";

/** Such jobs run in the VPC, through a Glue connection. */
export const hasPostgresJobs = (config: Config): boolean => jobsOf(config).some((job) => touches(job, "postgres"));

/** The secret of the jobs' login, which the scheduler shares unless it has its own. */
export function postgresSecretOf(config: Config): string | undefined {
  const { ledgerSecretId, tokenSecretId, replicas } = config.scheduler;
  // A pause must outlast a restart, and replicas must agree, so these two need a ledger.
  const needsLedger = !ledgerSecretId && (tokenSecretId !== undefined || replicas > 1);
  return config.secretId || hasPostgresJobs(config) || needsLedger ? namesOf(config).secret : undefined;
}

/** Without one, the scheduler keeps no ledger. */
export const ledgerSecretOf = (config: Config): string | undefined =>
  config.scheduler.ledgerSecretId ?? postgresSecretOf(config);
