import { randomBytes } from "node:crypto";
import { rmSync } from "node:fs";
import { mkdtemp, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import pino from "pino";
import { SECOND } from "../../../common/durations";
import { UsageError } from "../../../common/errors";
import { shellCommand } from "../../../common/wording";
import { runLocally } from "../../../local/runner";
import { createSample } from "../../../local/sample";
import { writeAccidents } from "../../../local/sample/accidents";
import { startPostgres } from "../../../local/setup/postgres";
import { ensureTools } from "../../../local/setup/tools";
import { secretFromEnvironment } from "../../../scheduler/adapters/channels";
import { startDaemon, stopSignal } from "../../../scheduler/daemon";
import { loginFromUrl } from "../../../scheduler/ledger/login";
import type { Replica } from "../../../scheduler/replica";
import { control } from "../../../scheduler/web/controls";
import { RUNS_NEEDED } from "../../../scheduler/web/usual";
import { announceConfig } from "../../backends/config";
import type { SchedulerFlags } from "./flags";
import { LocalExecutor } from "./local-executor";

const ROWS = 2000;
/** The shares of the rows that the nights change, in turn. */
const SHARES = [0.02, 0.03, 0.025];
/** The demo starts this many runs one after the other, so that the page soon has trends and a usual range. */
const FIRST_RUNS = RUNS_NEEDED;

const crontabFor = (asOf: string): string => `# A night every five minutes. Edit this file while the scheduler runs.
*/5 * * * *   nightly   Main          overlap=wait {"skip_rds_sync": false, "as_of": "${asOf}"}
17 * * * *    weekly    Maintenance
`;

/** The same URL with its password moved into a file, so that the commands on the page work as they stand. */
async function withPasswordFile(text: string, file: string): Promise<string> {
  const url = new URL(text);
  await writeFile(file, `*:*:*:*:${url.password}\n`, { mode: 0o600 });
  url.password = "";
  return `${url.href}?passfile=${encodeURIComponent(file).replaceAll("%2F", "/")}`;
}

function guideTo(landing: string, { damaged, short }: { damaged: string; short: string }): string {
  const [links, farms] = [join(landing, "IBPART", "damaged.parquet"), shellCommand([join(landing, "IBIB")])];
  return `To break a night, deliver a damaged file, and press "Run now" on the page:
  ${shellCommand(["cp", damaged, links])}
To mend it, take the file away. Then press "Run again", or run the command that the page gives:
  ${shellCommand(["rm", links])}
To meet a guard, deliver only half of the farms, and press "Run now". The page then offers to force it:
  ${shellCommand(["cp", short])} ${farms}/*.parquet`;
}

/** Stops as soon as a run fails or the user does anything, so as not to be in the way. */
async function startFirstRuns(replica: Replica, onStart: () => void, signal: AbortSignal): Promise<void> {
  const { cache } = replica;
  for (let runs = 0; runs < FIRST_RUNS; runs++) {
    while (!signal.aborted && cache.running().length > 0) await sleep(SECOND / 4);
    const isUndisturbed = cache.all("runs").every(({ state, trigger }) => state === "succeeded" && trigger !== "other");
    if (signal.aborted || !isUndisturbed || cache.all("controls").length > runs) return;
    onStart();
    // A slot may have started just now, which serves as well.
    await control(replica, "run", { entry: "nightly", actor: "demo" }).catch(() => undefined);
  }
}

/** The scheduler, the pipeline and the page together, on sample data that changes from night to night. */
export async function runDemo(flags: SchedulerFlags): Promise<void> {
  const extra = (["schedule", "pg", "machine", "warehouse", "landing"] as const).find(
    (flag) => flags[flag] !== undefined,
  );
  if (extra) throw new UsageError(`--demo brings all that it needs, and so takes no --${extra}.`);
  const chosen = announceConfig(flags);
  // Each night's files are whole before its run starts, so there is nothing to wait for.
  const config = { ...chosen, config: { ...chosen.config, landing: { ...chosen.config.landing, settleMinutes: 0 } } };
  await ensureTools();
  console.error("Starting PostgreSQL and making sample data.");
  const folder = await mkdtemp(join(tmpdir(), "athenafarm-scheduler-"));
  process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
  const stopping = new AbortController();
  const stopped = stopSignal().then(() => stopping.abort());
  const [landing, warehouse, schedule] = [join(folder, "landing"), join(folder, "warehouse"), join(folder, "crontab")];
  const postgres = await startPostgres();
  const pg = await withPasswordFile(postgres.url, join(folder, "pgpass"));
  const sample = await createSample({ rows: ROWS, landing, databases: [postgres.url] });
  const accidents = await writeAccidents(join(landing, "IBIB"), join(folder, "accidents"));
  await writeFile(schedule, crontabFor(sample.asOf));

  let [nights, isOwnStart] = [0, false];
  const executor = new LocalExecutor(warehouse, async (run) => {
    // A run that the user asks for finds the landing zone as the user left it.
    const isNewNight = run.machine === "Main" && (isOwnStart || !run.name?.endsWith("-manual"));
    isOwnStart = false;
    if (isNewNight && nights++ > 0) await sample.nextNight(SHARES[nights % SHARES.length] as number);
    console.log(`${run.name} has started.`);
    const summary = await runLocally({ ...run, landing, warehouse, pg, config });
    console.log(summary.headline);
    return summary;
  });
  // This token controls only the demo, so it is safe to print.
  const demoToken = randomBytes(8).toString("hex");
  const givenToken = secretFromEnvironment("ATHENAFARM_TOKEN");
  const token = givenToken ?? (async (): Promise<string> => demoToken);
  const { host, port, publicUrl } = flags;
  const settings = { schedule, executor, login: async () => loginFromUrl(postgres.url), host, port, publicUrl, token };
  const daemon = await startDaemon(settings, pino(pino.destination(join(folder, "scheduler.log"))));
  console.log(`
Status page:  ${daemon.url}
Token:        ${givenToken ? "that of ATHENAFARM_TOKEN" : demoToken}
Crontab:      ${schedule}
Controls:     ${givenToken ? "" : `ATHENAFARM_TOKEN=${demoToken} `}athenafarm pause --reason lunch --url ${daemon.url}

A first load and ${FIRST_RUNS - 1} nights run now, and then a night every five minutes. Let the first ones end.

${guideTo(landing, accidents)}

Ctrl-C ends the demo and removes its data.
`);
  await startFirstRuns(daemon.replica, () => (isOwnStart = true), stopping.signal);
  await stopped;
  await daemon.stop();
}
