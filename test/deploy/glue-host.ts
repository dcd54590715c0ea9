import { spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { mkdtemp } from "node:fs/promises";
import { basename, delimiter, join } from "node:path";
import { createInterface } from "node:readline";
import { GetJobCommand } from "@aws-sdk/client-glue";
import type { GlueJobName, JobName } from "../../common/pipeline/jobs";
import { type JobReport, reportsFolder } from "../../common/pipeline/report";
import { WHEELS } from "../../common/pipeline/wheels";
import { s3Place } from "../../config/places";
import { execute } from "../../local/setup/commands";
import { ensureSpark, ensureTestTools } from "../../local/setup/tools";
import type { AwsCall } from "../support/moto";
import type { Deployment } from "./deployment";

type Arguments = Readonly<Record<string, string>>;

// Runs each script as a program. They share one Spark, whose start would otherwise be most of the time.
const HOST = `
import json, runpy, sys, traceback
answers, sys.stdout = sys.stdout, sys.stderr
for line in sys.stdin:
    sys.argv, failure = json.loads(line), None
    try:
        runpy.run_path(sys.argv[0], run_name="__main__")
    except BaseException:
        failure = traceback.format_exc()
    print("answer", json.dumps(failure), file=answers, flush=True)
`;
// The quick compiler alone suits runs this short, but by itself it leaves too little room for code.
const JVM = [
  "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=400m",
  // As in local/worker/spark-launch.ts: these start sooner.
  "-XX:+UseParallelGC -XX:+UnlockDiagnosticVMOptions -XX:-BytecodeVerificationRemote",
].join(" ");
const KEY = "glue-host";
const DOWNLOADS_PER_RESET = 5;

const quoted = (word: string): string => `'${word}'`;

/** Installs as Glue would: with pip and the job's option, for a Python that lacks them. Returns their folder. */
async function install(python: string, folder: string, wheels: readonly string[], given: Arguments): Promise<string> {
  for (const { name } of WHEELS)
    await expect(execute(python, ["-I", "-c", `import ${name}`])).rejects.toThrow(`No module named '${name}'`);
  const target = await mkdtemp(join(folder, "modules-"));
  const option = String(given["--python-modules-installer-option"]);
  expect(option).toBe("--no-index");
  // --isolated keeps this machine's settings for pip out.
  await execute(python, ["-I", "-m", "pip", "--isolated", "install", option, "--target", target, ...wheels]);
  return target;
}

/** Stands in for Glue: its Python, Spark, jars and file system for s3://. All else comes from the deployed job. */
async function startSpark(
  deployment: Deployment,
  folder: string,
  library: string,
  wheels: readonly string[],
  given: Arguments,
) {
  const [{ javaHome, jars }, { awsJars, gluePython: python }] = await Promise.all([
    ensureSpark(),
    ensureTestTools("awsJars", "gluePython"),
  ]);
  expect(given["--datalake-formats"]).toBe("iceberg");
  const settings = [
    "spark.ui.enabled=false",
    "spark.sql.shuffle.partitions=2",
    "spark.buffer.pageSize=1m",
    "spark.hadoop.fs.s3.impl=org.apache.hadoop.fs.s3a.S3AFileSystem",
    `spark.hadoop.fs.s3a.endpoint=${deployment.moto.url}`,
    "spark.hadoop.fs.s3a.path.style.access=true",
    ...String(given["--conf"]).split(" --conf "),
  ];
  const submit = [
    // As on a cluster, a task has four attempts. This S3A does not retry a seek that meets a reset.
    ...["--master", "local[2,4]", "--driver-memory", "2g", "--driver-java-options", JVM],
    ...["--driver-class-path", [...jars, ...awsJars].join(delimiter)],
    ...settings.flatMap((setting) => ["--conf", setting]),
    "pyspark-shell",
  ];
  const env = {
    ...deployment.environmentOf(KEY),
    PATH: process.env.PATH,
    JAVA_HOME: javaHome,
    SPARK_LOCAL_IP: "127.0.0.1",
    PYSPARK_PYTHON: python,
    PYSPARK_SUBMIT_ARGS: submit.map(quoted).join(" "),
    PYTHONPATH: [library, await install(python, folder, wheels, given)].join(delimiter),
  };
  const child = spawn(python, ["-c", HOST], { cwd: folder, env });
  const ended = once(child, "exit");
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  let log = "";
  child.stderr.on("data", (chunk) => (log = (log + chunk).slice(-4_000)));
  return {
    conf: given["--conf"],
    async run(argv: string[]): Promise<void> {
      child.stdin.write(`${JSON.stringify(argv)}\n`);
      let line = await lines.next();
      while (!line.done && !line.value.startsWith("answer ")) line = await lines.next();
      const failure = line.done ? log : JSON.parse(line.value.slice("answer ".length));
      if (failure) throw new Error(`${basename(String(argv[0]))} failed:\n${failure}`);
    },
    async stop(): Promise<void> {
      child.stdin.end();
      await ended;
    },
  };
}

/** Picks every fifth download that a job makes, but no object twice in a row. */
function someDownloads(): (call: AwsCall) => boolean {
  const justReset = new Set<string>();
  let downloads = 0;
  return ({ accessKey, service, method, url: { pathname } }) => {
    if (accessKey !== KEY || service !== "s3" || method !== "GET" || justReset.delete(pathname)) return false;
    // A listing is no download.
    const isChosen = /^\/[^/]+\/./.test(pathname) && ++downloads % DOWNLOADS_PER_RESET === 0;
    if (isChosen) justReset.add(pathname);
    return isChosen;
  };
}

/**
 * Runs deployed jobs, one at a time, from their uploaded files and with their deployed arguments.
 * Their network is a poor one: some of their downloads are reset in mid-body.
 */
export class GlueHost {
  /** Each job that has succeeded, with the calls that its script made. */
  readonly runs: { readonly job: GlueJobName; readonly runId: string; readonly calls: readonly AwsCall[] }[] = [];
  private spark?: Awaited<ReturnType<typeof startSpark>>;

  constructor(
    private readonly deployment: Deployment,
    private readonly folder: string,
  ) {
    deployment.moto.resetWhen(someDownloads());
  }

  async run(job: JobName, runArguments: Arguments): Promise<JobReport> {
    const { runId, attempt } = await this.perform(job, runArguments);
    const file = this.deployment.places.warehouse.at(`${reportsFolder(runId)}/${job}/${attempt}.json`);
    return JSON.parse(String(await this.deployment.get(file)));
  }

  async perform(job: GlueJobName, runArguments: Arguments): Promise<{ runId: string; attempt: string }> {
    const { deployment, folder } = this;
    const { Job = {} } = await deployment.glue.send(new GetJobCommand({ JobName: deployment.names.job(job) }));
    const [role, attempt] = [String(Job.Role), `jr_${randomUUID()}`];
    const given: Arguments = {
      ...Job.DefaultArguments,
      ...runArguments,
      "--JOB_NAME": String(Job.Name),
      "--JOB_RUN_ID": attempt,
    };
    const download = (uri?: string): Promise<string> => deployment.download(role, s3Place(String(uri)), folder);
    const script = await download(Job.Command?.ScriptLocation);
    // Every job fetches them, though one install serves many, so that each role's right to them is tried.
    const wheels = await Promise.all(String(given["--additional-python-modules"]).split(",").map(download));
    if (this.spark?.conf !== given["--conf"]) await this.stop();
    this.spark ??= await startSpark(deployment, folder, await download(given["--extra-py-files"]), wheels, given);

    const first = deployment.moto.calls.length;
    await this.spark.run([script, ...Object.entries(given).flat()]);
    // Spark's clients outlive a job, so its calls are told apart by when they came.
    const calls = deployment.moto.calls.slice(first).filter((call) => call.accessKey === KEY);
    for (const call of calls) Object.assign(call, { accessKey: basename(role) });
    const runId = given["--run_id"] ?? attempt;
    this.runs.push({ job, runId, calls });
    return { runId, attempt };
  }

  async stop(): Promise<void> {
    await this.spark?.stop();
    this.spark = undefined;
  }
}
