import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { packagePath } from "../../common/paths";
import type { Progress } from "../../common/pipeline/progress";
import { parseConfig } from "../../config/load";
import { Worker } from "../worker";
import { LocalGlue } from "./glue";
import type { Task } from "./interpreter";

const JOB = "Ingest-PG-CDC-Targets";

// Stands in for Python and worker.py. A job's progress is the arguments that it got.
const STAND_IN = `#!${process.execPath}
const reply = (fields) => require("fs").writeSync(3, JSON.stringify(fields) + "\\n");
reply({ event: "locked" });
require("readline").createInterface(process.stdin).on("line", (line) => {
  const { id, argv } = JSON.parse(line);
  reply({ event: "progress", id: "another", progress: { event: "working", step: "Other", text: "of another job" } });
  reply({ event: "progress", id, progress: { event: "working", step: "${JOB}", text: argv.join(" ") } });
  reply({ event: "ended", id });
});
`;

const warehouse = mkdtempSync(join(tmpdir(), "athenafarm-"));
afterAll(() => rmSync(warehouse, { recursive: true }));

async function progressOfJob(master: string): Promise<Progress[]> {
  jest.replaceProperty(process, "env", { ...process.env, ATHENAFARM_SPARK_MASTER: master });
  const python = join(warehouse, "python");
  writeFileSync(python, STAND_IN, { mode: 0o755 });
  const worker = new Worker({ tools: { python, javaHome: "", jars: [] }, warehouse, logFile: join(warehouse, "log") });
  const seen: Progress[] = [];
  const config = parseConfig({ deployEnv: "DEV" });
  const glue = new LocalGlue(worker, { config, edges: { warehouse }, onProgress: (each) => seen.push(each) });
  await worker.locked;
  const task = { action: "glue:startJobRun.sync", parameters: { JobName: JOB, Arguments: {} } } as Task;
  await glue.perform(task).finally(() => worker.stop());
  return seen;
}

test("a job's progress comes between its start and its end, under its name", async () => {
  expect(await progressOfJob("")).toMatchObject([
    { event: "started", step: JOB },
    { event: "working", step: JOB, text: expect.stringContaining("--default_engine auto") },
    { event: "succeeded", step: JOB },
  ]);
});

test.each([
  ["spark://127.0.0.1:7077", true],
  ["", false],
])("with the Spark master %j, a job is told of a cluster: %s", async (master, isTold) => {
  expect(JSON.stringify(await progressOfJob(master)).includes("--cluster true")).toBe(isTold);
});

test("a local job gets RDS's authorities, for a login from Secrets Manager", async () => {
  const [, working] = await progressOfJob("");
  const bundle = packagePath("config", "rds-authorities.pem");
  expect(working).toMatchObject({ text: expect.stringContaining(`--ca_bundle ${bundle}`) });
});
