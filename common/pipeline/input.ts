// zod/mini, because the bundles of the Lambdas and the scheduler then hold only the parts that are used here.
import * as z from "zod/mini";
import conventions from "../../glue/athenafarm/conventions.json";
import { UsageError } from "../errors";
import { shorten } from "../wording";
import { ENGINE_CHOICES, type EngineChoice } from "./engines";
import { ALL_JOBS, type JobName } from "./jobs";

/** The state machines. Job runs one Glue job by itself. */
export type MachineName = "Main" | "Maintenance" | "Job";

export const MACHINES: readonly MachineName[] = ["Main", "Maintenance", "Job"];

/** An execution's input, checked and with its defaults. */
export interface Input {
  /** The Job machine only. */
  readonly job?: JobName;
  readonly full_load: boolean;
  readonly skip_rds_sync: boolean;
  /** Absent: the day on which the execution starts. */
  readonly as_of?: string;
  /** The guards and blocking checks to pass: all, none, or those named. */
  readonly force: boolean | readonly string[];
  /** Absent: as configured. */
  readonly engine?: EngineChoice;
  /** Absent: as configured, and gold then keeps at least `maintenance.goldMinSnapshots` snapshots. */
  readonly snapshot_retention_hours?: number;
  /** This and the next five are for Extract-Tables. Absent: as configured. */
  readonly batch?: string;
  readonly extract_target?: string;
  readonly upload_data?: boolean;
  readonly run_glue_crawler?: boolean;
  readonly run_github_workflow?: boolean;
  readonly upload_logs?: boolean;
  /** Consolidate-Landing. Absent: the day before the execution starts. */
  readonly PARTITION_DATE?: string;
  readonly DRY_RUN?: boolean;
  /** For Operate, which checks them itself: the command (default: doctor), and its details as JSON text. */
  readonly action?: string;
  readonly request?: string;
}

/** A valid input is two levels deep. A far deeper one would overflow the stack when a message quotes it. */
const MAX_DEPTH = 10;

// Each schema's error is what the value "must be". Values may come as text, since Glue and flags have nothing else.
const text = (error: string) => z.string(error).check(z.minLength(1, error));
const boolean = z.union([z.boolean(), z.stringbool({ truthy: ["true"], falsy: ["false"] })], "true or false");
const configName = z.string("a name from the config").check(z.regex(/^\w[\w.-]*$/, "a name from the config"));

function day(example: string) {
  const error = `a day such as "${example}"`;
  return z.iso.date(error).check(z.refine((value) => !value.startsWith("0000"), error));
}

const ENGINE = `one of ${ENGINE_CHOICES.join(", ")}`;
const HOURS = "a number of hours, from 0 to 999999";
const commaSeparated = z.transform((value) =>
  typeof value === "string" ? value.split(",").map((name) => name.trim()) : value,
);

/** The names of the config's checks, which `force` may give. A caller that has not read the config says "any". */
export type CheckNames = readonly string[] | "any";

function force(checks: CheckNames): z.ZodMiniType<Input["force"]> {
  const own = checks === "any" ? [] : checks;
  const name = checks === "any" ? z.string().check(z.regex(/^[a-z]\w*$/)) : z.enum([...conventions.guards, ...checks]);
  const names = z.pipe(
    z.pipe(commaSeparated, z.array(name)),
    z.transform((given) => given.length > 0 && given),
  );
  const orChecks = own.length > 0 ? ` and checks (${own.join(", ")})` : "";
  return z.union([boolean, names], `true, false or a list of guards (${conventions.guards.join(", ")})${orChecks}`);
}

const JOB_NAMES = ALL_JOBS.map((job) => job.name);

const FIELDS: { readonly [Key in Exclude<keyof Input, "force">]-?: z.ZodMiniType<Input[Key]> } = {
  job: z.enum(JOB_NAMES, `one of ${JOB_NAMES.join(", ")}`),
  full_load: boolean,
  skip_rds_sync: boolean,
  as_of: day("2026-10-01"),
  engine: z.pipe(z.string(ENGINE).check(z.toLowerCase()), z.enum(ENGINE_CHOICES, ENGINE)),
  snapshot_retention_hours: z.pipe(
    z.union([z.number(), z.string()], HOURS).check(z.refine((value) => /^\d{1,6}(\.\d+)?$/.test(String(value)), HOURS)),
    z.transform(Number),
  ),
  batch: configName,
  extract_target: configName,
  upload_data: boolean,
  run_glue_crawler: boolean,
  run_github_workflow: boolean,
  upload_logs: boolean,
  PARTITION_DATE: day("2025-11-02"),
  DRY_RUN: boolean,
  action: text("text"),
  request: text("JSON, as text"),
};

function isDeeperThan(levels: number, value: unknown): boolean {
  if (typeof value !== "object" || value === null) return false;
  return levels === 0 || Object.values(value).some((child) => isDeeperThan(levels - 1, child));
}

const quote = (value: unknown): string => shorten(JSON.stringify(value) ?? "missing", 200);

function readField(key: keyof Input, value: unknown, checks: CheckNames = []): unknown {
  const { data, error } = (key === "force" ? force(checks) : FIELDS[key]).safeParse(value);
  if (error) throw new UsageError(`Input "${key}" is ${quote(value)}, but must be ${error.issues[0]?.message}.`);
  return data;
}

function keysOf(machine: MachineName, given: Record<string, unknown>): readonly (keyof Input)[] {
  if (machine === "Main") return ["full_load", "skip_rds_sync", "as_of", "force", "engine"];
  if (machine === "Maintenance") return ["snapshot_retention_hours", "as_of", "force", "engine"];
  const name = readField("job", given.job);
  return ["job", ...ALL_JOBS.filter((job) => job.name === name).flatMap((job) => [...job.inputs])];
}

/** Checks an execution's input and fills in the defaults. An error names the first unknown key or bad value. */
export function parseInput(machine: MachineName, value: unknown, checks: CheckNames = []): Input {
  if (isDeeperThan(MAX_DEPTH, value)) {
    throw new UsageError(
      `The input is nested more than ${MAX_DEPTH} deep. Write one object, as in {"full_load": true}.`,
    );
  }
  if (typeof value !== "object" || value === null || Array.isArray(value)) {
    throw new UsageError(`The input is ${quote(value)}, but must be a JSON object. {} takes the defaults.`);
  }
  const given = value as Record<string, unknown>;
  const keys = keysOf(machine, given);
  const entries = Object.entries(given).map(([name, field]) => {
    const key = keys.find((known) => known === name);
    if (key) return [key, readField(key, field, checks)];
    const taker = machine === "Job" ? given.job : machine;
    throw new UsageError(`Input ${quote(name)} is unknown. ${taker} takes: ${keys.join(", ")}.`);
  });
  return { full_load: false, skip_rds_sync: true, force: false, ...Object.fromEntries(entries) };
}
