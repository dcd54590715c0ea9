import { messageOf } from "../common/errors";
import { parseInput } from "../common/pipeline/input";
import defaults from "../glue/athenafarm/settings.json";
import { contractConflicts } from "./contract-tables";
import { hasFileSources } from "./declared";
import { jobsOf, singleJobsOf } from "./deployed-jobs";
import { checksOf, modelConflicts } from "./models";
import { namesOf, partitionOf } from "./names";
import { otherJobConflicts } from "./other-jobs";
import { layoutOf, sapTableConflicts } from "./sap-tables";
import type { Config } from "./schema";
import { GROUPS_LIMIT } from "./schema/infrastructure";

const ROLE_NAME_LIMIT = 64;
/** A Lambda's environment holds 4 KB, and the trigger's has other variables too. */
const LAYOUT_BYTES_LIMIT = 2_750;

function nameLength(config: Config): string[] {
  const longest = Math.max(...jobsOf(config).map((job) => namesOf(config).job(job.name).length));
  if (longest <= ROLE_NAME_LIMIT) return [];
  return [
    `deployEnv and project make names too long for IAM. Shorten them by ${longest - ROLE_NAME_LIMIT} characters.`,
  ];
}

function separateFolders(config: Config): string[] {
  const keys = ["icebergWarehouse", "sssFarmrecordsS3Path", "artifactsS3Path"] as const;
  const folders = keys.flatMap((key) => (config[key] ? [{ key, uri: config[key].replace(/\/?$/, "/") }] : []));
  return folders.flatMap((inner) =>
    folders
      .filter((outer) => outer !== inner && outer.key !== "artifactsS3Path" && inner.uri.startsWith(outer.uri))
      .map((outer) => `${inner.key} lies within ${outer.key}. Give each a folder of its own.`),
  );
}

function samePartition(config: Config): string[] {
  const start = `arn:${partitionOf(config.region)}:`;
  const arns = JSON.stringify({ ...config, tags: null }).match(/(?<=")arn:aws[a-z-]*:[^"]+/g) ?? [];
  return arns
    .filter((arn) => !arn.startsWith(start))
    .map((arn) => `${arn} is not in the partition of ${config.region}, whose ARNs start with ${start}`);
}

function orphanAge(config: Config): string[] {
  const hours = config.maintenance?.orphanAgeHours ?? defaults.maintenance.orphanAgeHours;
  return singleJobsOf(config)
    .filter((job) => job.timeoutMinutes >= hours * 60)
    .map((job) => `${job.name} may run for longer than maintenance.orphanAgeHours (${hours}). Raise that age.`);
}

function triggerMarker(config: Config): string[] {
  if (!config.trigger.enabled || config.landing?.marker) return [];
  return [
    'trigger.enabled needs the file that completes a delivery. Name it, as in "landing": {"marker": "_SUCCESS"}.',
  ];
}

function triggerSources(config: Config): string[] {
  if (!config.trigger.enabled || hasFileSources(config)) return [];
  return ["trigger.enabled waits for files, but the project reads none. Add a table to contract.sap, or turn it off."];
}

function triggerInput(config: Config): string[] {
  try {
    parseInput("Main", config.trigger.input, checksOf(config));
    return [];
  } catch (error) {
    return [`trigger.input: ${messageOf(error)}`];
  }
}

function triggerLayout(config: Config): string[] {
  const bytes = Buffer.byteLength(layoutOf(config));
  if (!config.trigger.enabled || bytes <= LAYOUT_BYTES_LIMIT) return [];
  return [
    `landing.exclude and the tables' folders take ${bytes} bytes, but the trigger has room for ${LAYOUT_BYTES_LIMIT}. ` +
      "Replace several entries with one that has a *.",
  ];
}

function workerTypes(config: Config): string[] {
  if (partitionOf(config.region) !== "aws-us-gov") return [];
  return jobsOf(config)
    .filter(({ name, workerType }) => config.jobs[name]?.workerType && ["G.4X", "G.8X"].includes(workerType))
    .map(({ name, workerType }) => `jobs.${name}.workerType is ${workerType}, which GovCloud lacks. Use G.1X or G.2X.`);
}

function schedulerGroups({ scheduler, network, glueConnection }: Config): string[] {
  const count = (scheduler.securityGroupIds ?? (glueConnection ? network?.securityGroupIds : []))?.length ?? 0;
  if (count < GROUPS_LIMIT) return [];
  return [
    `The scheduler would be in ${count} security groups and its own, but ECS allows ${GROUPS_LIMIT}. ` +
      `Name at most ${GROUPS_LIMIT - 1} in scheduler.securityGroupIds.`,
  ];
}

function lakeLocations({ lakeFormation }: Config): string[] {
  if (lakeFormation.enabled || lakeFormation.registered.length === 0) return [];
  return ['lakeFormation.registered does nothing alone. Add "enabled": true beside it.'];
}

/** Finds keys that are each valid alone, but contradict one another. */
export function conflictsIn(config: Config): string[] {
  const rules = [
    nameLength,
    separateFolders,
    samePartition,
    orphanAge,
    workerTypes,
    schedulerGroups,
    lakeLocations,
    triggerMarker,
    triggerSources,
    triggerInput,
    triggerLayout,
    otherJobConflicts,
    modelConflicts,
    contractConflicts,
    sapTableConflicts,
  ];
  return rules.flatMap((rule) => rule(config));
}
