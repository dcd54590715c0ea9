import { availableParallelism, totalmem } from "node:os";
import { Command, InvalidArgumentError } from "commander";
import { duration } from "../common/durations";
import { messageOf, UsageError } from "../common/errors";
import { count, size } from "../common/wording";
import { parseRows } from "../local/sample";
import { benchmarkPipeline, type Options, type Result } from "./pipeline";
import { formatResults, runsOf } from "./report";

function wholeNumber(text: string): number {
  if (/^[1-9]\d{0,2}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("It must be a whole number from 1 to 999.");
}

async function pipeline(options: Options & { json?: true }): Promise<void> {
  const machine = `${availableParallelism()} cores and ${size(totalmem())}`;
  console.error(`About ${count(options.rows)} tract producer rows, on ${machine}. Each run's rows are checked.`);
  const results: Result[] = [];
  // A large size takes hours, so a run that fails or is interrupted still prints what it has measured.
  process.on("exit", () => {
    if (results.length > 0)
      console.log(options.json ? JSON.stringify(results, null, 2) : `\n${formatResults(results)}`);
  });
  for await (const result of benchmarkPipeline(options)) {
    for (const [name, { seconds }] of runsOf(result)) console.error(`${name}: ${duration(seconds)}`);
    results.push(result);
  }
}

const program = new Command("npm run bench --");
program
  .command("pipeline", { isDefault: true })
  .description(
    "the default: time a first load and several nights beside three rivals; `pipeline --help` has its options",
  )
  .option("--rows <count>", "about how many tract producer rows", parseRows, 100_000)
  .option("--nights <count>", "how many 0.1% nights, with Maintenance after every seventh", wholeNumber, 1)
  .option("--seed <number>", "of the sample data", wholeNumber, 1)
  .option("--no-baseline", "leave out the rivals: the Spark engine, the baseline and plain DuckDB")
  .option("--dms", "also run on the same data, delivered as the change files of AWS DMS")
  .option("--own-table", "also run with the own table producers_per_farm and its sync, and say what they add")
  .option("--json", "print every figure as JSON")
  .action(pipeline);
program
  .command("against")
  .description("time each command on this checkout and on another in turn, and say how many times as fast this one is")
  .argument("<checkout>", "the folder of another version, with its node_modules")
  .option("--rows <count>", "about how many tract producer rows", parseRows, 100_000)
  .option("--nights <count>", "how many 0.1% nights", wholeNumber, 2)
  .option("--lanes <names...>", "some of changes, whole and spark, which takes longest", ["changes", "whole"])
  .action(async (checkout, options) => (await import("./against.js")).benchmarkAgainst(checkout, options));
program
  .command("breadth")
  .description("time each command on inputs unlike the sample's, beside bare DuckDB or psql")
  .argument("[shapes...]", "some of wide, csv, files, inferred, years and models; by default all")
  .option("--rows <count>", "how many rows the source has; by default 10,000 and then a million", parseRows)
  .action(async (shapes, { rows }) =>
    (await import("./breadth.js")).benchmarkBreadth(shapes, rows ? [rows] : [10_000, 1_000_000]),
  );
program
  .command("scheduler")
  .description("measure the scheduler")
  .action(async () => (await import("./scheduler.js")).benchmarkScheduler());
program
  .command("consolidate")
  .description("time Consolidate-Landing on a day of small files")
  .option("--rows <count>", "how many records", parseRows, 1_250_000)
  .action(async ({ rows }) => (await import("./consolidate.js")).benchmarkConsolidation(rows));
program
  .command("tpch")
  .description("time a 0.1% night of the TPC-H queries that rank many groups, against building each whole")
  .option("--scale <factor>", "1 has 6 million lines of orders", "1")
  .action(async ({ scale }) => (await import("./tpch.js")).benchmarkTpch(scale));
program.parseAsync().catch((error: unknown) => {
  console.error(messageOf(error));
  process.exitCode = error instanceof UsageError ? 2 : 1;
});
