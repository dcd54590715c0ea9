/** What `doctor --env` asks of the account itself. It only reads, and never reads a secret's value. */
import { messageOf } from "../../../../common/errors";
import type { Finding } from "../../../../common/pipeline/answers";
import { refusalsOf, warningsAbout } from "../../../../config/warnings";
import type { Deployment } from "../deployment";
import { checkAlarms, checkSubscriptions } from "./alerts";
import { checkBuckets } from "./buckets";
import { checkCatalogKey, checkLakeFormation } from "./catalog";
import { failure, type Found, warning } from "./finding";
import { checkMainJobs } from "./jobs";
import { checkNetwork } from "./network";
import { checkOptimizers } from "./optimizers";
import { checkScheduler } from "./scheduler";
import { checkSecrets } from "./secrets";

interface Check {
  readonly subject: string;
  readonly examine: (deployment: Deployment) => Promise<Found[]>;
  /** The IAM actions that it calls. */
  readonly needs: string;
}

const CHECKS: readonly Check[] = [
  { subject: "network", examine: checkNetwork, needs: "glue:GetConnection and ec2:Describe*" },
  { subject: "buckets", examine: checkBuckets, needs: "s3:ListBucket" },
  { subject: "Glue jobs", examine: checkMainJobs, needs: "glue:GetJob" },
  { subject: "scheduler", examine: checkScheduler, needs: "ecs:DescribeServices" },
  { subject: "subscriptions", examine: checkSubscriptions, needs: "sns:ListSubscriptionsByTopic" },
  { subject: "alarms", examine: checkAlarms, needs: "cloudwatch:DescribeAlarms" },
  { subject: "secret", examine: checkSecrets, needs: "secretsmanager:DescribeSecret" },
  { subject: "catalog", examine: checkCatalogKey, needs: "glue:GetDataCatalogEncryptionSettings" },
  { subject: "optimizers", examine: checkOptimizers, needs: "glue:GetTables and glue:GetTableOptimizer" },
  {
    subject: "Lake Formation",
    examine: checkLakeFormation,
    needs: "lakeformation:GetDataLakeSettings and lakeformation:ListResources",
  },
];

const REFUSAL = /AccessDenied|Unauthorized|AuthorizationError/;

/** What cannot be read is no fault of the deployment, so it is a warning. */
function passOver(error: Error, { needs }: Check): Found[] {
  if (REFUSAL.test(error.name)) return [warning("Not checked: you may not read it.", `Ask for the right to ${needs}.`)];
  return [warning(`Not checked: ${messageOf(error)}`, "See that this machine reaches AWS, and check again.")];
}

export async function checkAccount(deployment: Deployment): Promise<Finding[]> {
  const found = await Promise.all(
    CHECKS.map(async (check) => {
      const findings = await check.examine(deployment).catch((error: Error) => passOver(error, check));
      return findings.map((finding) => ({ subject: check.subject, ...finding }));
    }),
  );
  const ofConfig = [
    ...refusalsOf(deployment.config).map(({ found, fix }) => failure(found, fix)),
    ...warningsAbout(deployment.config).map(({ found, fix }) => warning(found, fix)),
  ].map((finding) => ({ subject: "config", ...finding }));
  return [...ofConfig, ...found.flat()];
}
