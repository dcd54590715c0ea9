/** Loads a warehouse with the first release's own jobs. Its command needs a package that this checkout no longer has. */
import { mkdirSync } from "node:fs";
import { delimiter, join } from "node:path";
import { parsePgLogin } from "../../common/pg-login";
import { MAIN_STAGES } from "../../common/pipeline/jobs";
import { execute } from "../../local/setup/commands";
import { ensureSpark } from "../../local/setup/tools";
import { FIRST_RELEASE } from "../deploy/first-release";
import { copyCommit } from "../deploy/project";

const FIRST_JOBS = [...MAIN_STAGES.ingest, ...MAIN_STAGES.transform, MAIN_STAGES.sync];

const RUN_EACH_JOB = `
import runpy, sys
for job in sys.argv[1].split(","):
    runpy.run_path(f"glue/jobs/{job}.py")["main"](sys.argv[2:])`;

interface Places {
  readonly landing: string;
  readonly warehouse: string;
  readonly pg: string;
  readonly asOf: string;
}

/** Runs all of Main, with the sync. `folder` gets the release's source. */
export async function loadWithFirstRelease(folder: string, { landing, warehouse, pg, asOf }: Places): Promise<void> {
  mkdirSync(folder);
  await copyCommit(FIRST_RELEASE, folder);
  const { python, javaHome, jars } = await ensureSpark();
  const spark = [
    `--master local[2] --driver-class-path '${jars.join(delimiter)}' --driver-java-options -XX:TieredStopAtLevel=1`,
    "--conf spark.ui.enabled=false --conf spark.sql.shuffle.partitions=1 --conf spark.sql.codegen.wholeStage=false",
  ];
  const env = {
    PATH: process.env.PATH,
    JAVA_HOME: javaHome,
    PYTHONPATH: join(folder, "glue"),
    PYSPARK_PYTHON: python,
    PYSPARK_SUBMIT_ARGS: `${spark.join(" ")} pyspark-shell`,
    SPARK_LOCAL_IP: "127.0.0.1",
    LC_ALL: "C.UTF-8",
    ATHENAFARM_PG_SECRET: JSON.stringify(parsePgLogin(pg).secret),
  };
  const flags = ["--env", "DEV", "--iceberg_warehouse", warehouse, "--landing_path", landing, "--as_of", asOf];
  await execute(python, ["-c", RUN_EACH_JOB, FIRST_JOBS.join(), ...flags, "--run_id", "first"], { cwd: folder, env });
}
