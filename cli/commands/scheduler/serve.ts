import "../../../scheduler/small-heap";
import { UsageError } from "../../../common/errors";
import { packagePath } from "../../../common/paths";
import { secretFromEnvironment } from "../../../scheduler/adapters/channels";
import { type DaemonSettings, startDaemon, stopSignal } from "../../../scheduler/daemon";
import { loginFromUrl } from "../../../scheduler/ledger/login";
import type { SchedulerFlags } from "./flags";

/** What starts the runs, and the crontab to use if --schedule names none. */
type Destination = Pick<DaemonSettings, "executor" | "region" | "schedule"> & {
  /** Set for a project that is known to have no PostgreSQL, in which a ledger could lie. */
  readonly mayLackLedger?: boolean;
};

const SHIPPED_CRONTAB = packagePath("scheduler", "crontab");
const WHERE = "Give either --machine Main=ARN, or --landing and --warehouse to run on this machine. Or try --demo.";

async function onAws(machines: readonly string[]): Promise<Destination> {
  const { StepFunctions } = await import("../../../scheduler/adapters/step-functions.js");
  const executor = new StepFunctions(machines);
  return { executor, region: executor.region, schedule: SHIPPED_CRONTAB };
}

async function onThisMachine(flags: SchedulerFlags, warehouse: string): Promise<Destination> {
  const [{ LocalExecutor }, { folderOf, runLocally }, { announceConfig, chooseConfig, sourceFlagsOf }] =
    await Promise.all([
      import("./local-executor.js"),
      import("../../../local/runner/index.js"),
      import("../../backends/config.js"),
    ]);
  const { requireOwnProject } = await import("../../../local/runner/project.js");
  const { landing, pg } = flags;
  const chosen = announceConfig(flags);
  const needed = sourceFlagsOf(chosen.config);
  if (!landing && needed.includes("landing")) throw new UsageError(WHERE);
  const folder = folderOf("--warehouse", warehouse);
  await requireOwnProject(folder, chosen);
  return {
    // The config is read again for each run, so an edit needs no restart.
    executor: new LocalExecutor(folder, (run) =>
      runLocally({ ...run, warehouse, landing, pg, config: chooseConfig(flags) }),
    ),
    schedule: (chosen.isNamed && chosen.config.scheduler.crontab) || SHIPPED_CRONTAB,
    mayLackLedger: !needed.includes("pg"),
  };
}

async function destinationOf(flags: SchedulerFlags): Promise<Destination> {
  const { machine, warehouse, landing } = flags;
  if (machine && flags.config !== undefined) {
    throw new UsageError("A state machine on AWS has the config that it was deployed with. Drop --config.");
  }
  if (machine && !warehouse && !landing) return onAws(machine);
  if (!machine && warehouse) return onThisMachine(flags, warehouse);
  throw new UsageError(WHERE);
}

async function runDaemon(flags: SchedulerFlags, stopped: Promise<void>): Promise<void> {
  const { mayLackLedger, ...destination } = await destinationOf(flags);
  const token = secretFromEnvironment("ATHENAFARM_TOKEN");
  // The token turns on the controls, and a pause must outlast a restart.
  if (flags.pg === undefined && (token || !mayLackLedger))
    throw new UsageError("The scheduler needs --pg URL for its ledger.");
  const login = flags.pg === undefined ? undefined : loginFromUrl(flags.pg);
  const daemon = await startDaemon({
    ...destination,
    schedule: flags.schedule ?? destination.schedule,
    login: login && (async () => login),
    ledgerSchema: flags.ledgerSchema,
    host: flags.host,
    port: flags.port,
    publicUrl: flags.publicUrl,
    pipeline: flags.pipeline,
    topicArn: flags.topic,
    webhookUrl: secretFromEnvironment("ATHENAFARM_WEBHOOK_URL"),
    deadManUrl: secretFromEnvironment("ATHENAFARM_DEAD_MAN_URL"),
    token,
  });
  await stopped;
  await daemon.stop();
}

export async function serve(flags: SchedulerFlags): Promise<void> {
  if (flags.demo) await (await import("./demo.js")).runDemo(flags);
  else await runDaemon(flags, stopSignal());
  // A request to a server that does not answer would otherwise keep the process alive.
  process.exit();
}
