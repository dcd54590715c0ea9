import { PIPELINE } from "../common/pipeline/jobs";
import { glueRunsOf, jobsOf, longestWaitMinutes } from "./deployed-jobs";
import type { Config } from "./schema";

export interface ConfigWarning {
  readonly found: string;
  readonly fix: string;
}

/** The values that config/prod.json ships with, and others of their kind. */
const PLACEHOLDER = /^(s3:\/\/)?example[-/]|@example\.(com|org|net)$|^(vpc|subnet|sg)-0{7}\d$/;

function placeholderKeys(value: unknown, path: readonly string[] = []): string[] {
  if (typeof value === "string") return PLACEHOLDER.test(value) ? [path.join(".")] : [];
  return Object.entries(value instanceof Object ? value : {}).flatMap(([key, child]) =>
    placeholderKeys(child, [...path, key]),
  );
}

/** What is valid in a config, but hardly meant in a deployment. */
export function warningsAbout(config: Config): ConfigWarning[] {
  const warnings: ConfigWarning[] = [];
  const keys = placeholderKeys(config);
  if (keys.length > 0) {
    const found = `The config still has a placeholder in ${keys.join(", ")}.`;
    warnings.push({ found, fix: "Put your own value there, or remove the key." });
  }
  const hasSubscriber = config.subscribers.some(({ endpoint }) => !PLACEHOLDER.test(endpoint));
  // An existing topic may have subscribers of its own.
  if (!hasSubscriber && !config.webhookSecretId && !config.topicArn) {
    const fix = "Add a real address to subscribers, or set webhookSecretId.";
    warnings.push({ found: "Nobody would be told of a failed run or an alarm.", fix });
  }
  const wait = longestWaitMinutes(config.landing);
  for (const { name } of jobsOf(config).filter((job) => job.awaitsDelivery && job.timeoutMinutes <= wait)) {
    const fix = `Raise jobs.${name}.timeoutMinutes, or lower landing.waitMinutes and landing.settleMinutes.`;
    warnings.push({ found: `${name} may wait ${wait} minutes for a delivery, and would time out meanwhile.`, fix });
  }
  if (config.jobs[PIPELINE] && glueRunsOf(config) === "each") {
    const found = `jobs.${PIPELINE} has no effect, since each step of Main has a Glue run of its own.`;
    warnings.push({ found, fix: 'Remove it, or set "glueRuns": "one".' });
  }
  return warnings;
}

/** What would make a deployment unsafe or unreachable. Only the synth stops at these, so that a config stays usable. */
export function refusalsOf({ scheduler, network, glueConnection }: Config): ConfigWarning[] {
  const refusals: ConfigWarning[] = [];
  const { tokenSecretId, certificateArn, hostName, allowedCidrs, securityGroupIds } = scheduler;
  if (allowedCidrs.length > 0 && tokenSecretId && !certificateArn) {
    const fix = "Set scheduler.certificateArn and scheduler.hostName, or remove scheduler.tokenSecretId.";
    refusals.push({ found: "The status page's token would travel over plain HTTP.", fix });
  }
  if (allowedCidrs.length > 0 && certificateArn && !hostName) {
    const fix = "Set scheduler.hostName to a name that the certificate covers.";
    refusals.push({ found: "Browsers would refuse the certificate at the load balancer's own name.", fix });
  }
  // A connection of the user's own brings Glue's group with it. Otherwise any of the named groups may be that one.
  if (!glueConnection && network?.securityGroupIds?.some((id) => securityGroupIds?.includes(id))) {
    const found = "The scheduler would join Glue's security group, which opens every port to Glue's workers.";
    refusals.push({ found, fix: "Name other groups in scheduler.securityGroupIds, or remove that key." });
  }
  return refusals;
}
