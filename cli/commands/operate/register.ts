import { type Command, InvalidArgumentError, Option } from "commander";
import { ALL_JOBS, PIPELINE } from "../../../common/pipeline/jobs";
import { AWS_OPTION, CONFIG_OPTION, examples, LANDING_OPTION, PG_OPTION, WAREHOUSE_OPTION } from "../options";
import { MOMENT_HELP } from "./moment";

const BACKEND_OPTIONS = {
  warehouse: WAREHOUSE_OPTION,
  landing: LANDING_OPTION,
  pg: PG_OPTION,
  config: CONFIG_OPTION,
  env: AWS_OPTION,
} as const;
const AS_OF = ["--as-of <day>", "the day that picks the period (default: today, UTC)"] as const;
const AT = ["--at <when>", `answer as it was known at the end of ${MOMENT_HELP}`, nonEmpty] as const;
const csvOption = (what: string) =>
  ["--csv [file]", `write ${what} as CSV that is safe in a spreadsheet (default: standard output)`] as const;

function wholeNumber(text: string): number {
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("It must be a whole number, at least 1.");
}

export function nonEmpty(text: string): string {
  if (text.trim()) return text.trim();
  throw new InvalidArgumentError("It must not be empty.");
}

const names = (text: string, earlier: readonly string[] = []): string[] => [
  ...earlier,
  ...text.split(",").map(nonEmpty),
];

type BackendOption = keyof typeof BACKEND_OPTIONS;

export function registerOperations(program: Command): void {
  /**
   * The help shows the options in `used`. The other local options are accepted and ignored,
   * so that the flags of `run` can be pasted after any command.
   */
  const command = (usage: string, description: string, used: BackendOption[], help: string): Command => {
    const added = program.command(usage).description(description).addHelpText("after", help);
    for (const [name, [flag, text]] of Object.entries(BACKEND_OPTIONS)) {
      const isUsed = used.includes(name as BackendOption);
      if (isUsed || (name !== "env" && used.length > 0)) added.addOption(new Option(flag, text).hideHelp(!isUsed));
    }
    return added.option("--json", "print one JSON value");
  };

  command(
    "runs [id]",
    "list the latest runs, or show one run's report",
    ["warehouse", "env"],
    `\nA run is its id, or the name that ends the id.\n${examples("runs --env prod", "runs 20261001T060000Z-3fa9c1 --warehouse lake")}`,
  )
    .option("--limit <n>", "how many to list", wholeNumber, 20)
    .action(async (id, flags) => (await import("./runs.js")).runs(id, flags));

  command(
    "logs [id]",
    "show a run's cause of failure, and the failing job's log",
    ["warehouse", "env"],
    `\nWithout an id: the latest failure among the last 20 runs, else the latest run.\n${examples("logs --env prod", "logs 3fa9c1 --warehouse lake --lines 500")}`,
  )
    .addOption(
      new Option("--job <name>", "show this job's log (default: the job that failed)").choices([
        ...ALL_JOBS.map(({ name }) => name),
        PIPELINE,
      ]),
    )
    .option("--lines <n>", "how many of the last lines", wholeNumber, 100)
    .action(async (id, flags) => (await import("./runs.js")).logs(id, flags));

  command(
    "changes [run]",
    "show what a run did to gold; by default the last that changed anything",
    ["warehouse", "config", "env"],
    examples("changes --env prod", "changes --warehouse lake --since 3fa9c1 --table orders --csv changes.csv"),
  )
    .option("--since <when>", `all that changed since ${MOMENT_HELP}, up to the given run or the latest`, nonEmpty)
    .option("--table <name>", "only this table", nonEmpty)
    .option(...csvOption("each changed value"))
    .action(async (run, flags) => (await import("./changes.js")).changes(run, flags));

  command(
    "diff",
    "show what a sync would change in PostgreSQL, or compare gold with another pipeline's tables",
    ["warehouse", "pg", "config", "env"],
    examples(
      "diff --env prod",
      "diff --warehouse lake --pg postgresql://etl@localhost/edv --samples 10",
      "diff --env prod --against old_gold --ignore last_change_date --exit-code --csv differences.csv",
    ),
  )
    .option("--against <database>", "compare with an Iceberg database or a folder of Parquet, not PostgreSQL", nonEmpty)
    .option("--table <name>", "compare only this model", nonEmpty)
    .option("--ignore <column>", "leave this column out; repeat it, or separate several by commas", names)
    .option("--exit-code", "exit with 1 if any row differs")
    .option(...csvOption("each difference"))
    .option("--samples <n>", "sample rows for each column and kind of change", wholeNumber, 3)
    .option(...AS_OF)
    .action(async (flags) => (await import("./diff.js")).diff(flags));

  command(
    "why",
    "explain rows of a table: their sources, their last change, and its cause",
    ["warehouse", "config", "env"],
    examples(`why --env prod --table orders --where "order_id = 7"`, "why --env prod --table orders --at 2026-03-15"),
  )
    .option("--table <name>", "the model to ask about", nonEmpty)
    .option("--where <sql>", "one condition on its columns, in Spark SQL (default: all rows)", nonEmpty)
    .option(...AT)
    .option(AS_OF[0], "the day that picks the period (default: that of --at, or today, UTC)")
    .action(async (flags) => (await import("./why.js")).why(flags));

  command(
    "history",
    "list every change to some rows, with its old and new values, its run and its cause",
    ["warehouse", "config", "env"],
    examples(`history --env prod --table orders --where "order_id = 7" --since 2026-01-01 --csv order.csv`),
  )
    .option("--table <name>", "the model to ask about", nonEmpty)
    .option("--where <sql>", "one condition that a row has met at any time, in Spark SQL (default: all rows)", nonEmpty)
    .option("--since <when>", `only the changes since ${MOMENT_HELP}`, nonEmpty)
    .option(AS_OF[0], "only the period of this day (default: all periods)")
    .option(...csvOption("each changed value"))
    .action(async (flags) => (await import("./history.js")).history(flags));

  command(
    "rejects",
    "count the rejects by reason, list one table's, or export them",
    ["warehouse", "config", "env"],
    examples("rejects --warehouse lake", "rejects --env prod --table orders --csv rejects.csv"),
  )
    .option("--table <name>", "only this model's, and list them", nonEmpty)
    .option(...csvOption("each reject"))
    .option(...AS_OF)
    .action(async (flags) => (await import("./rejects.js")).rejects(flags));

  // The query is optional only to the parser, which takes one that follows --csv for that flag's file.
  command(
    "sql [query]",
    "query the warehouse with Spark SQL, read-only",
    ["warehouse", "config", "env"],
    `\nGold, rejects, raw, reference and your own tables, and views, go by their bare names.\n${examples(
      'sql --warehouse lake "SELECT reason, count(*) FROM orders_rejects GROUP BY reason"',
      'sql --warehouse lake "SELECT * FROM orders" --at 3fa9c1 --csv orders.csv',
    )}`,
  )
    .usage("[options] <query>")
    .option(...AT)
    .addOption(new Option("--held", "read what the last run that was stopped would have published").conflicts("at"))
    .option(...csvOption("the rows"))
    .option("--limit <n>", "the most rows to fetch (default: 1000, and all with --csv)", wholeNumber)
    .action(async (query, flags) => (await import("./sql.js")).sql(query, flags));

  command(
    "rollback [run]",
    "list the runs that can be restored, or put gold and its rejects back to one",
    ["warehouse", "pg", "config", "env"],
    `\nThe next run of Main stops while the undone files are in the landing zone.\n${examples(
      "rollback --env prod",
      "rollback 3fa9c1 --env prod --sync --exact --dry-run",
      "rollback 20261001T060000Z-3fa9c1 --env prod --sync --force sync_changes",
    )}`,
  )
    .option("--dry-run", "show what would change in gold and in PostgreSQL, and change nothing")
    .option("--sync", "then sync PostgreSQL, as a second run; pause the scheduler first, or Main may run between them")
    .option("--exact", "for the sync: put PostgreSQL's rows back as they were, and delete those inserted since")
    .option("--force <guards>", "for the sync: the guards to override, separated by commas")
    .option(AS_OF[0], `for the sync: ${AS_OF[1]}`)
    .action(async (run, flags) => (await import("./rollback.js")).rollback(run, flags));

  command(
    "correct",
    "make some rows of a closed period again, from the sources as Main last loaded them",
    ["warehouse", "pg", "config", "env"],
    examples(
      'correct --env prod --as-of 2026-09-30 --where "order_id = 7" --dry-run',
      'correct --env prod --as-of 2026-09-30 --where "order_id = 7" --reason "Complaint 114" --sync',
    ),
  )
    .requiredOption(AS_OF[0], "any day of the closed period")
    .requiredOption("--where <sql>", "one condition in Spark SQL; it selects the units of its rows", nonEmpty)
    .option("--reason <text>", "why, for the history; only a dry run needs none", nonEmpty)
    .option("--table <name>", "select only in this model (default: each that has the condition's columns)", nonEmpty)
    .option("--dry-run", "show what would change, and change nothing")
    .option("--sync", "also send the corrected rows to PostgreSQL")
    .option("--force <guards>", "the guards and checks to override, separated by commas")
    .action(async (flags) => (await import("./correct.js")).correct(flags));

  command(
    "doctor",
    "check tools, config, landing zone and PostgreSQL, with a fix for each finding",
    ["landing", "warehouse", "pg", "config", "env"],
    `\nIt changes no table, and exits with 0 on warnings alone. With --env it also checks the AWS account.\n${examples("doctor --landing sap --pg postgresql://etl@localhost/edv", "doctor --env prod")}`,
  )
    .option(...AS_OF)
    .action(async (flags) => (await import("./doctor.js")).doctor(flags));

  command(
    "init [folder]",
    "write a config, a crontab and a CDKTF app into an empty folder",
    [],
    examples("init", "init pipeline", "init shop --no-farm"),
  )
    .option("--no-farm", "leave out the shipped project, and write a small one with sample data in its place")
    .action(async (folder, flags) => (await import("./init.js")).init(folder ?? ".", flags));
}
