import { once } from "node:events";
import { mkdirSync, readFileSync, realpathSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { join } from "node:path";
import { packagePath } from "../../common/paths";
import { shellCommand } from "../../common/wording";
import { expectFailure, jsonOf, RUN_TIMEOUT_MS, startCli, temporaryFolder } from "./cli";

jest.setTimeout(RUN_TIMEOUT_MS);

const folder = realpathSync(temporaryFolder());
const CONFIG = "project/config/other.json";
const start = (line: string) => startCli(line.split(" "), folder);

beforeAll(() => {
  for (const name of ["config", "project/config", "sap"]) mkdirSync(join(folder, name), { recursive: true });
  // A command that reads the default config in place of the named one fails on this.
  writeFileSync(join(folder, "config/dev.json"), "{broken");
  writeFileSync(join(folder, CONFIG), JSON.stringify({ deployEnv: "OTHER", scheduler: { crontab: "crontab" } }));
  writeFileSync(join(folder, "project/crontab"), "0 3 * * * theirs Main\n");
});

test.each([
  ["schedule check", "theirs: At 03:00"],
  ["schedule next", "theirs: At 03:00"],
  ["policies --account 123456789012", "FSA-OTHER-"],
  ["ledger-sql", "athenafarm_other_scheduler"],
])("%s reads the config that --config names, and says so", async (line, text) => {
  expect(await start(`${line} --config ${CONFIG}`).finished).toEqual({
    code: 0,
    stdout: expect.stringContaining(text),
    stderr: `Config: ${CONFIG}\n`,
  });
});

test.each<[string, RegExp]>([
  ["run maintenance --warehouse lake", /^config\/dev.json:1: not valid JSON/],
  ["run maintenance --warehouse lake --config absent.json", /absent.json does not exist/],
  ["run maintenance --warehouse lake --config=", /--config is empty/],
  ["job Iceberg-Maintenance --warehouse lake --config project", /project is a folder/],
  [`run main --env dev --config ${CONFIG}`, /--env runs on AWS.*--config/],
  [`job Iceberg-Maintenance --env dev --config ${CONFIG}`, /--env runs on AWS.*--config/],
  [`rejects --env dev --config ${CONFIG}`, /--env runs on AWS.*--config/],
  [`policies --env dev --config ${CONFIG}`, /each name a config/],
])("%s is refused with status 2", async (line, message) => {
  await expectFailure(start(`${line} --json`), 2, message);
});

test("an --input that is nested too deeply is refused with status 2", async () => {
  // Linux allows one argument 128 kB.
  const input = `{"force":${"[".repeat(60_000)}${"]".repeat(60_000)}}`;
  await expectFailure(start(`run maintenance --warehouse lake --input ${input} --json`), 2, /nested/);
});

test("a failed run names its config wherever it is shown, and logs shows only the failed job's traceback", async () => {
  const hangsUp = createServer((socket) => socket.destroy()).unref();
  await once(hangsUp.listen(0, "127.0.0.1"), "listening");
  const pg = `postgresql://etl@127.0.0.1:${(hangsUp.address() as AddressInfo).port}/edv`;
  const where = `--warehouse failed --config ${CONFIG}`;
  const { code, stdout, stderr } = await start(`run main --landing sap --pg ${pg} ${where} --json`).finished;
  hangsUp.close();

  const summary = JSON.parse(stdout);
  const config = join(folder, CONFIG);
  expect([code, summary]).toMatchObject([1, { config, failedJob: "Ingest-SSS-Farmrecords", errorKind: "data" }]);
  expect(stderr.split("\n")[0]).toBe(`Config: ${CONFIG}`);
  expect(summary.rerun).toContain(shellCommand(["--config", config]));
  expect(stderr).toContain(`until the cause is corrected. Then run: ${summary.rerun}`);
  expect(await jsonOf(start(`runs ${where} --json`))).toMatchObject([{ config }]);
  expect((await start(`runs ${summary.runId} ${where}`).finished).stdout).toContain(`logs ${summary.runId} ${where}`);

  const jobsIn = (text: string) => [...new Set(text.match(/(?<=^\[)[\w-]+(?=\] Traceback)/gm))];
  expect(jobsIn(readFileSync(summary.logsUrl, "utf8")).sort()).toEqual([
    "Ingest-PG-CDC-Targets",
    "Ingest-PG-Reference-Tables",
    "Ingest-SSS-Farmrecords",
    "Pipeline",
  ]);
  expect(jobsIn((await start(`logs ${where}`).finished).stdout)).toEqual(["Ingest-SSS-Farmrecords"]);
});

test("once a warehouse has run with a config, every command that would use another is refused", async () => {
  const elsewhere = join(folder, "sap");
  const [landing, pg] = ["--landing .", "--pg postgresql://etl@127.0.0.1:1/edv"];
  const lake = "--warehouse ../remembers";
  const startElsewhere = (line: string) => startCli(`${line} ${lake}`.split(" "), elsewhere);
  const ingest = `job Ingest-SSS-Farmrecords ${landing}`;
  await expectFailure(startElsewhere(`${ingest} --config ../${CONFIG} --json`), 1, /landing zone has no data/);

  const advice = `Add ${shellCommand(["--config", join(folder, CONFIG)])}.`;
  const runs = [`run main ${landing} ${pg}`, "run maintenance", ingest, `scheduler ${landing} ${pg} --port 0`];
  for (const line of [...runs, "rollback", "rollback 1", "plan", `diff ${pg}`, "changes", "rejects", "doctor"]) {
    const { code, stderr } = await startElsewhere(line).finished;
    expect([line, code, stderr]).toEqual([line, 2, expect.stringContaining(advice)]);
  }

  const { version } = JSON.parse(readFileSync(packagePath("package.json"), "utf8"));
  const [{ runId, release }, ...others] = await jsonOf(startElsewhere("runs --json"));
  expect([release, others]).toEqual([version, []]);
  expect(await jsonOf(startElsewhere(`runs ${runId} --json`))).toMatchObject({ release, reports: [{ release }] });
  expect((await startElsewhere(`runs ${runId}`).finished).stdout).toContain(`Release: ${version}`);
});
