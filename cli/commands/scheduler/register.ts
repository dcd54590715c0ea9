import { type Command, Option } from "commander";
import { CONFIG_OPTION, examples } from "../options";

const DAEMON_HELP = `
Secrets come from the environment: PGPASSWORD, ATHENAFARM_TOKEN (turns the controls on),
ATHENAFARM_WEBHOOK_URL (Slack or Teams) and ATHENAFARM_DEAD_MAN_URL (pinged every minute).

Examples:
  athenafarm scheduler --demo
  athenafarm scheduler --schedule crontab --pg postgresql://etl@localhost/edv --landing sap --warehouse lake
  athenafarm scheduler --schedule s3://bucket/crontab --pg postgresql://etl@db/edv --machine Main=arn:aws:states:...`;

const LOCAL_URL = "http://127.0.0.1:8080";

const daemon = (): Promise<typeof import("./serve")> => import("./serve.js");
const client = (): Promise<typeof import("./client")> => import("./client.js");

function registerDaemon(program: Command): void {
  program
    .command("scheduler")
    .description("start the daemon that runs the crontab and serves the status page")
    .option("--schedule <file>", "a file or an s3:// URI (default: the crontab of --config, else the shipped one)")
    .option("--pg <url>", "PostgreSQL, for the scheduler's ledger of runs, and for runs on this machine")
    .option("--machine <name=arn...>", "a state machine: Main, Maintenance or Job, with its ARN")
    .option("--warehouse <dir>", "run the pipeline on this machine, in place of --machine")
    .option("--landing <dir>", "with --warehouse: the folder of the sources' files")
    .option(...CONFIG_OPTION)
    .option("--demo", "run it on this machine, with sample data and a PostgreSQL of its own")
    .option("--port <n>", "the status page's port", "8080")
    .option("--host <address>", "the address that the status page listens on", "127.0.0.1")
    .option("--ledger-schema <name>", "the ledger's schema (default: athenafarm_scheduler)")
    .option("--public-url <url>", "where people reach the page, for the links in alerts (default: where it listens)")
    .option("--topic <arn>", "an SNS topic for alerts")
    .option("--pipeline <name>", "publish the heartbeat metric, with this Pipeline dimension")
    .addHelpText("after", DAEMON_HELP)
    .action(async (flags) => (await daemon()).serve(flags));
  program
    .command("ledger-sql")
    .description("print the SQL with which a DBA creates or upgrades the scheduler's ledger")
    .option("--ledger-schema <name>", "the schema (default: athenafarm_scheduler)")
    .option("--config <file>", "take the schema from this config")
    .option("--env <name>", "take the schema from config/<name>.json")
    .option("--grant <role>", "add the grants that the scheduler's login needs")
    .addHelpText("after", examples("ledger-sql --env prod --grant etl"))
    .action(async (flags) => (await import("./setup.js")).printLedgerSql(flags));
  program
    .command("test-message")
    .description("send a test message to each channel of the scheduler")
    .option("--env <name>", "the topic and webhook of config/<name>.json")
    .option("--topic <arn>", "an SNS topic; a webhook is read from ATHENAFARM_WEBHOOK_URL")
    .addHelpText("after", examples("test-message --env prod"))
    .action(async (flags) => (await import("./setup.js")).sendTestMessage(flags));
}

/** A command that talks to a running scheduler. */
function clientCommand(parent: Command, name: string, description: string): Command {
  return parent
    .command(name)
    .description(description)
    .addOption(
      new Option("--url <url>", "the scheduler").default(
        process.env.ATHENAFARM_URL || LOCAL_URL,
        `ATHENAFARM_URL, or ${LOCAL_URL}`,
      ),
    )
    .option("--json", "print its answer as JSON");
}

const needsToken =
  "\nNeeds the scheduler's token in ATHENAFARM_TOKEN, and an https:// address unless it is this machine's.\n";

export function registerDismiss(schedule: Command): void {
  clientCommand(
    schedule,
    "dismiss <name>",
    "clear the status of a problem that no entry will mend, such as a removed entry's",
  )
    .requiredOption("--reason <text>", "why, for the record")
    .addHelpText("after", needsToken + examples('schedule dismiss nightly --reason "deliveries start Main now"'))
    .action(async (name, flags) => (await client()).sendControl("dismiss", name, flags));
}

function registerClient(program: Command): void {
  clientCommand(program, "status", "show the scheduler's status; exits with 1 when someone must act")
    .addHelpText("after", examples("status --url https://scheduler.example"))
    .action(async (flags) => (await client()).showStatus(flags));
  clientCommand(program, "pause [entry]", "keep one entry, or all, from starting")
    .requiredOption("--reason <text>", "why, for whoever finds the pause")
    .option("--until <end>", "a time from now such as 2h, or an ISO time, by default in the entry's zone")
    .addHelpText("after", needsToken + examples('pause nightly --reason "SAP upgrade" --until 2d'))
    .action(async (entry, flags) => (await client()).sendControl("pause", entry, flags));
  clientCommand(program, "resume [entry]", "end a pause")
    .addHelpText("after", needsToken + examples("resume nightly"))
    .action(async (entry, flags) => (await client()).sendControl("resume", entry, flags));
  clientCommand(program, "run-now <entry>", "have the scheduler start an entry now")
    .option("--force <guards>", "pass the guards that stopped its last run, this once; separate them by commas")
    .option("--stopped-run <name>", "with --force: the run whose figures you saw; needed if several were stopped")
    .option("--reason <text>", "why, for the record; --force needs it")
    .addHelpText("after", needsToken + examples("run-now nightly", 'run-now nightly --force row_loss --reason "purge"'))
    .action(async (entry, flags) => (await client()).sendControl("run", entry, flags));
}

export function registerScheduler(program: Command): void {
  registerDaemon(program);
  registerClient(program);
}
