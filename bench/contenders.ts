import { join } from "node:path";
import { packagePath } from "../common/paths";
import type { RunChanges } from "../common/pipeline/answers";
import type { Engine } from "../common/pipeline/engines";
import type { RunSummary } from "../common/pipeline/report";
import type { Totals } from "../local/sample/check";
import { measure, type Usage } from "./measure";

/** A night is a load and a sync. */
export type Work = "load" | "sync" | "night";

export interface Site {
  readonly landing: string;
  readonly warehouse: string;
  readonly pg: string;
  readonly asOf: string;
  /** The folder of another version of athenafarm, whose command is run. */
  readonly checkout?: string;
}

export interface Timing extends Usage {
  readonly jobs: readonly { readonly job: string; readonly seconds: number }[];
  readonly tables?: Readonly<Record<string, Totals>>;
}

/** `commandFor` gets the site without its password, which goes by the environment. */
export async function timed(site: Site, commandFor: (site: Site) => string[]): Promise<[output: string, Timing]> {
  const url = new URL(site.pg);
  const env = { PGPASSWORD: url.password };
  url.password = "";
  const { output, usage } = await measure(commandFor({ ...site, pg: url.href }), site.warehouse, env);
  return [output, { ...usage, jobs: [] }];
}

function summarized([output, timing]: [string, Timing]): Timing {
  const { jobs = [], tables } = JSON.parse(output) as Partial<RunSummary>;
  return { ...timing, jobs, tables };
}

/** Runs a command as a user would. `places` names those of --landing and --pg that it takes. */
export function command(
  site: Site,
  words: readonly string[],
  ...places: ("landing" | "pg")[]
): Promise<[json: string, Timing]> {
  const program = [process.execPath, join(site.checkout ?? packagePath(), "bin/athenafarm.js"), ...words, "--json"];
  return timed(site, (shown) => [
    ...program,
    ...["warehouse" as const, ...places].flatMap((place) => [`--${place}`, shown[place]]),
  ]);
}

async function runScript(site: Site, name: string, ...args: string[]): Promise<Timing> {
  const script = packagePath("dist/bench", name);
  return summarized(await timed(site, (shown) => [process.execPath, script, ...args, JSON.stringify(shown)]));
}

export type Contender = (site: Site, work: Work) => Promise<Timing>;

/** A sync alone is a run with sync that finds nothing to load. */
export function oursOn(engine: Engine, flags: readonly string[] = []): Contender {
  return async (site, work) => {
    const input = JSON.stringify({ as_of: site.asOf, skip_rds_sync: work === "load", engine });
    return summarized(await command(site, ["run", "main", ...flags, "--input", input], "landing", "pg"));
  };
}

export async function runMaintenance(site: Site): Promise<Timing> {
  return summarized(await command(site, ["run", "maintenance"]));
}

/** The commands that answer an office, as they would be asked on the morning after a night. */
export async function* askQuestions(site: Site): AsyncGenerator<[name: string, Timing]> {
  const [output, timing] = await command(site, ["changes"]);
  yield ["changes", timing];
  const [row] = Object.values((JSON.parse(output) as RunChanges).tables).flatMap(({ samples }) => samples);
  if (!row) throw new Error("`changes` found nothing in a night that changed gold.");
  const [state = "", county = "", farm = ""] = String(row.farm_key).split("-");
  const questions = {
    "why, of a farm": ["why", "--state", state, "--county", county, "--farm", farm],
    "why, of a customer": ["why", "--customer", String(row.core_customer_identifier)],
    rejects: ["rejects"],
    "rejects, of an office": ["rejects", "--state", state, "--county", county],
  };
  for (const [name, words] of Object.entries(questions))
    yield [name, (await command(site, [...words, "--as-of", site.asOf]))[1]];
}

export function runRecomputation(site: Site): Promise<Timing> {
  return runScript(site, "recompute.js");
}

export function runBaseline(site: Site, work: Work): Promise<Timing> {
  return runScript(site, "baseline.js", work);
}
