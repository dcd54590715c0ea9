import { once } from "node:events";
import { existsSync, readdirSync, statSync } from "node:fs";
import { mkdir, mkdtemp, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { UsageError } from "../../../common/errors";
import { parsePgLogin } from "../../../common/pg-login";
import { parseInput } from "../../../common/pipeline/input";
import type { RunSummary } from "../../../common/pipeline/report";
import { count, shellCommand } from "../../../common/wording";
import { type LocalRun, runLocally } from "../../../local/runner";
import { checkResults, createSample, parseRows } from "../../../local/sample";
import { startPostgres } from "../../../local/setup/postgres";
import { ensureTools } from "../../../local/setup/tools";
import { announceConfig } from "../../backends/config";
import { paint } from "../../terminal/colour";
import { printOutcome, withProgress } from "../../terminal/follow";
import { printJson } from "../../terminal/output";
import { keepForNights, SHARE_CHANGED_A_NIGHT } from "./night";

interface DemoFlags {
  readonly rows: string;
  readonly engine?: string;
  readonly config?: string;
  readonly folder?: string;
  readonly keep?: true;
  readonly json?: true;
}

function requireEmpty(folder: string): void {
  if (!existsSync(folder) || (statSync(folder).isDirectory() && readdirSync(folder).length === 0)) return;
  throw new UsageError(`--folder ${folder} is not an empty folder. Name a new one, or delete that of an earlier demo.`);
}

function printHeading(text: string): void {
  console.error(`\n${paint(process.stderr, "bold", text)}`);
}

/** Returns undefined if the run failed. The failure has then been printed. */
async function runAndShow(run: LocalRun): Promise<RunSummary | undefined> {
  const summary = await withProgress((observer) => runLocally({ ...run, ...observer, isDetailed: true }));
  printOutcome(summary);
  return summary.status === "SUCCEEDED" ? summary : undefined;
}

async function runQuietly(run: LocalRun): Promise<RunSummary> {
  const summary = await runLocally(run);
  if (summary.status === "FAILED") throw new Error(summary.error);
  return summary;
}

/** A command that works on the demo's warehouse. */
function suggestion({ warehouse, config }: LocalRun, ...words: string[]): string {
  const configFlag = config.isNamed ? ["--config", resolve(config.file)] : [];
  return `  npx athenafarm ${shellCommand([...words, "--warehouse", warehouse, ...configFlag])}`;
}

function closingText(folder: string, run: LocalRun, keepsPostgres = false): string {
  const postgres = keepsPostgres ? "" : "The demo's PostgreSQL stops now; --keep would leave it running.\n";
  return `
Every row in PostgreSQL, and every count of rejects, agrees with a separate calculation of the data rules.
The night's sync wrote a few more rows than changed in gold: it also repaired those that the sample edits in PostgreSQL.

${postgres}The SAP files and Iceberg tables stay in ${folder}. To look at them:
${suggestion(run, "sql", "SELECT farm_key, tract_number, core_customer_identifier FROM tract_producer_year LIMIT 10")}
${suggestion(run, "sql", "SELECT farm_key, core_customer_identifier FROM farm_producer_year LIMIT 10")}
${suggestion(run, "rejects")}

To watch the scheduler run such nights, with its status page:
  npx athenafarm scheduler --demo`;
}

async function keepUntilInterrupted(folder: string, run: LocalRun): Promise<void> {
  const { landing = "", pg = "" } = run;
  const { secret, printable } = parsePgLogin(pg);
  const login = join(folder, "login.sh");
  const exports = `export PGPASSWORD=${shellCommand([secret.password])} DEMO_PG=${shellCommand([printable])}\n`;
  await writeFile(login, exports, { mode: 0o600 });
  console.log(`
PostgreSQL runs until Ctrl-C. This delivers a further night, or with --broken a bad one:
  npx athenafarm ${shellCommand(["demo-night", folder])}
Do that, or change or break a file in ${landing}, and in another terminal:
  ${shellCommand([".", login])}
${suggestion(run, "run", "main", "--sync", "--landing", landing, "--pg", printable)}`);
  // A listener alone does not keep Node.js running.
  const alive = setInterval(() => undefined, 60_000);
  await once(process, "SIGINT");
  clearInterval(alive);
}

export async function demo(flags: DemoFlags): Promise<void> {
  const rows = parseRows(flags.rows);
  const engineInput = flags.engine === undefined ? {} : { engine: flags.engine };
  // A wrong engine is refused before anything is installed or made.
  parseInput("Main", engineInput);
  const named = flags.folder === undefined ? undefined : resolve(flags.folder);
  if (named) requireEmpty(named);
  const config = announceConfig(flags);
  await ensureTools();
  const folder = named ?? (await mkdtemp(join(tmpdir(), "athenafarm-demo-")));
  await mkdir(folder, { recursive: true });
  const [landing, warehouse] = [join(folder, "landing"), join(folder, "warehouse")];

  printHeading(`Making SAP files and a PostgreSQL database for about ${count(rows)} tract producers`);
  const { url: pg, stop } = await startPostgres();
  try {
    const { asOf, nextNight, world } = await createSample({ rows, landing, databases: [pg] });
    const input = { skip_rds_sync: false, as_of: asOf, ...engineInput };
    const run: LocalRun = { machine: "Main", landing, warehouse, pg, config, input };
    const runMain = flags.json ? runQuietly : runAndShow;

    printHeading("The first load");
    const firstLoad = await runMain(run);
    if (!firstLoad) return;

    printHeading(`The next night, after ${SHARE_CHANGED_A_NIGHT * 100}% of the rows have changed`);
    await nextNight(SHARE_CHANGED_A_NIGHT);
    const night = await runMain(run);
    if (!night) return;

    await checkResults({ landing, pg, asOf }, { tables: night.tables, synced: pg });
    if (flags.json) printJson({ ...night, landing, warehouse, firstLoad });
    else console.log(closingText(folder, run, flags.keep));
    if (!flags.keep) return;
    await keepForNights(folder, { world: world(), pg });
    await keepUntilInterrupted(folder, run);
  } finally {
    await stop();
  }
}
