// npm test [-- [--full] [SUITE [ITS RUNNER'S ARGUMENTS]]], as in `npm test -- pytest -k sync`.
import { mkdtemp, open, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { messageOf } from "../common/errors";
import { startPostgres } from "../local/setup/postgres";
import { ensureSpark, ensureTestTools, ensureTools } from "../local/setup/tools";
import { closingLine, type Counts, jestCounts, judge, pytestCounts } from "./counts";
import { npmProgram, runShown, runTask } from "./task";

interface Options {
  readonly args: readonly string[];
  readonly isFull: boolean;
  /** A file descriptor to print to, in place of the terminal. */
  readonly output?: number;
}

interface Suite {
  run(report: string, options: Options): Promise<boolean>;
  count(report: string): Counts;
}

function jest(project: string, flags: readonly string[] = [], prepare?: () => Promise<unknown>): Suite {
  return {
    async run(report, { args, output }) {
      // Installed first, so that no test's time limit covers a download. Tests that need a missing tool will fail.
      await prepare?.().catch((error: unknown) => console.error(messageOf(error)));
      const reporting = ["--json", `--outputFile=${report}`];
      return runShown([npmProgram("jest"), "--selectProjects", project, ...reporting, ...flags, ...args], {}, output);
    },
    count: jestCounts,
  };
}

async function runPytest(report: string, { args, isFull, output }: Options): Promise<boolean> {
  const { javaHome, jars } = await ensureSpark();
  const { pytest } = await ensureTestTools("pytest");
  const workloads = isFull ? await ensureTestTools("sparkTests", "tpchgen", "trino") : undefined;
  const postgres = await startPostgres();
  const selection = isFull ? [] : ["-m", "not slow"];
  return runShown(
    [pytest, "-m", "pytest", `--junitxml=${report}`, ...selection, ...args],
    {
      JAVA_HOME: javaHome,
      SPARK_HOME: undefined,
      SPARK_LOCAL_IP: "127.0.0.1",
      PYSPARK_PYTHON: pytest,
      ATHENAFARM_JARS: jars.join(","),
      ATHENAFARM_TEST_PG: postgres.url,
      ATHENAFARM_SPARK_TESTS: workloads?.sparkTests,
      ATHENAFARM_TPCHGEN: workloads?.tpchgen,
      ATHENAFARM_TRINO: workloads?.trino,
    },
    output,
  ).finally(postgres.stop);
}

const SUITES = {
  unit: jest("unit"),
  pytest: { run: runPytest, count: pytestCounts },
  system: jest("system", ["--runInBand"], () => ensureTestTools("moto", "terraform", "chromium")),
  // Much of their time goes on waiting for Terraform, or for one thread.
  slow: jest("slow", ["--maxWorkers=2"], ensureTestTools),
} satisfies Record<string, Suite>;

type SuiteName = keyof typeof SUITES;

async function runSuite(name: SuiteName, options: Options): Promise<Counts> {
  const suite: Suite = SUITES[name];
  const folder = await mkdtemp(join(tmpdir(), "athenafarm-tests-"));
  const report = join(folder, "report");
  console.log(`== ${name}${options.output ? " runs meanwhile; its output comes last" : ""}`);
  const hasSucceeded = await suite.run(report, options).catch((error: unknown) => console.error(messageOf(error)));
  const counts = await readFile(report, "utf8")
    .then(suite.count)
    .catch(() => undefined);
  await rm(folder, { recursive: true });
  return judge(counts, hasSucceeded === true);
}

/** No suite keeps two cores busy, so most of pytest's files run beside all the rest. */
async function runAll(isFull: boolean): Promise<Counts[]> {
  const options = { args: [], isFull };
  const without = (letters: string): Options => ({ isFull, args: [`--ignore-glob=*/test_[${letters}]*.py`] });
  const folder = await mkdtemp(join(tmpdir(), "athenafarm-tests-"));
  const logFile = join(folder, "pytest.log");
  const log = await open(logFile, "w");
  const pytest = runSuite("pytest", { ...without("t-z"), output: log.fd });
  const all = [await runSuite("unit", options), await runSuite("system", options)];
  if (isFull) all.push(await runSuite("slow", options));
  all.push(await runSuite("pytest", without("!t-z")), await pytest);
  await log.close();
  console.log(`== pytest\n${await readFile(logFile, "utf8")}`);
  await rm(folder, { recursive: true });
  return all;
}

runTask(async (argv) => {
  const isFull = argv.includes("--full");
  const [chosen, ...args] = argv.filter((arg) => arg !== "--full");
  if (chosen && !Object.hasOwn(SUITES, chosen))
    throw new Error(`There is no suite "${chosen}". Name one of: ${Object.keys(SUITES).join(", ")}.`);

  await ensureTools();
  const all = chosen ? [await runSuite(chosen as SuiteName, { args, isFull })] : await runAll(isFull);
  console.log(closingLine(all));
  return all.every(({ failed }) => failed === 0);
});
