import { DAY, HOUR } from "../common/durations";
import {
  type ExecutionContext,
  isScheduled,
  LEASE_WAIT_HOURS,
  type MachineState,
  runIdOf,
} from "../common/pipeline/execution";
import { type CheckNames, parseInput } from "../common/pipeline/input";
import { ALL_JOBS, type Job } from "../common/pipeline/jobs";
import { base64 } from "../common/pipeline/json-arguments";
import { reportsUriOf } from "../common/pipeline/report";
import type { BeginEnvironment } from "../config/lambda-environment";
import type { TakeLease } from "./lease";

export interface Waiting {
  readonly waitingFor: string;
}

/** Checks the input and takes the lease. The state machine calls it again and again for as long as it must wait. */
export async function begin(
  execution: ExecutionContext,
  takeLease: TakeLease,
  now = new Date(),
  checks: CheckNames = [],
): Promise<MachineState | Waiting> {
  const input = parseInput(execution.machine, execution.input, checks);
  const startedAt = new Date(execution.startedAt);

  const waitingFor = await takeLease(execution.arn);
  if (waitingFor) {
    if (now.getTime() - startedAt.getTime() < LEASE_WAIT_HOURS * HOUR) return { waitingFor };
    const message = `Waited ${LEASE_WAIT_HOURS} hours for ${waitingFor} to end. Stop it if it is stuck, then run again.`;
    throw Object.assign(new Error(message), { name: "LeaseTimeout" });
  }
  const job: Job | undefined = ALL_JOBS.find(({ name }) => name === input.job);
  const known = { PARTITION_DATE: new Date(startedAt.getTime() - DAY).toISOString().slice(0, 10), ...input };
  return {
    arguments: {
      ...Object.fromEntries(job?.inputs.map((name) => [name, String(known[name] ?? "default")]) ?? []),
      run_id: runIdOf(execution),
      scheduled: String(isScheduled(execution.name)),
      full_load: String(input.full_load),
      // The day is that of the start, so that waiting for the lease past midnight cannot change the period.
      as_of: input.as_of ?? startedAt.toISOString().slice(0, 10),
      skip_rds_sync: String(input.skip_rds_sync),
      force: String(input.force),
      engine: input.engine ?? "default",
      snapshot_retention_hours: String(input.snapshot_retention_hours ?? "default"),
      ...(input.job === "Operate" && { action: input.action ?? "doctor", request: base64(input.request ?? "{}") }),
    },
    skip_rds_sync: input.skip_rds_sync,
    ...(input.job && { job: input.job }),
  };
}

export async function handler(execution: ExecutionContext): Promise<MachineState | Waiting> {
  // Imported here, so that a local run does not load the AWS clients.
  const { s3Lease } = await import("./lease.js");
  const environment = process.env as BeginEnvironment;
  const state = await begin(execution, s3Lease(environment), new Date(), environment.HAS_CHECKS ? "any" : []);
  return "waitingFor" in state
    ? state
    : { ...state, reportsUri: reportsUriOf(environment.WAREHOUSE, runIdOf(execution)) };
}
