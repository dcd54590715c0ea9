/** The operator's commands, as far as they run no job. */
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { RunSummary } from "../../common/pipeline/report";
import { keepRun, logFileOf } from "../../local/runner/runs";
import { expectFailure, jsonOf, startCli, temporaryFolder } from "../pipeline/cli";

jest.setTimeout(120_000);

const folder = temporaryFolder();
const start = (line: string) => startCli(line.split(" "), folder);

test.each<[string, RegExp]>([
  ["runs", /give --warehouse/],
  ["runs --warehouse nowhere", /nowhere is no warehouse/],
  ["rejects --env dev --warehouse lake", /Drop it or them/],
  ["rejects --warehouse lake --csv", /--csv needs a file/],
  ["diff --warehouse lake", /needs --warehouse and --pg/],
  ["doctor --as-of 2026-02-30", /"as_of" is "2026-02-30"/],
  ["why --warehouse lake --state 19 --county 1", /--farm/],
  ["why --warehouse lake --customer 7 --state Iowa", /postal code such as IA/],
  ["changes --warehouse lake --county 1", /--county needs --state/],
  ["diff --env dev --against old/gold", /Glue database or an s3:/],
  ["rollback night --warehouse lake --exact", /--exact is for --sync/],
  ["rollback --warehouse lake --dry-run", /--dry-run needs a run/],
  ["sql --warehouse lake --limit 0 SELECT", /at least 1/],
  ["correct --warehouse lake --where id=7 --reason why", /--as-of/],
  ["correct --warehouse lake --as-of 2026-09-30 --where id=7", /needs --reason/],
  ["correct --warehouse lake --as-of 2026-09-31 --where id=7 --dry-run", /must be a day/],
  ["correct --warehouse lake --as-of 2026-09-30 --where id=7 --reason why --sync", /--sync needs --pg/],
  ["rollback --warehouse lake --sync", /--sync needs a run/],
  ["rollback night --warehouse lake --sync", /--sync needs --pg/],
  ["rollback night --warehouse lake --sync --pg postgresql://x/y --force all", /"force" is "all"/],
])("%s is refused", async (line, message) => {
  await expectFailure(start(`${line} --json`), 2, message);
});

test("the history tells a failed run from one that was killed and one that goes on", async () => {
  const warehouse = join(folder, "history");
  const summary = { status: "FAILED", headline: "Main FAILED", failedJob: "Crawler", error: "No IBIB.", seconds: 2 };
  const runs = [{ runId: "1-killed" }, { runId: "2-failed", summary: summary as RunSummary }, { runId: "3-going" }];
  for (const run of runs) await keepRun(warehouse, { machine: "Main", input: {}, startedAt: "", ...run });
  mkdirSync(join(logFileOf(warehouse, "2-failed"), ".."));
  writeFileSync(logFileOf(warehouse, "2-failed"), "one\ntwo\nthree\n");

  expect(await jsonOf(start("runs --warehouse history --json"))).toMatchObject([
    { runId: "3-going", status: "RUNNING" },
    { runId: "2-failed", status: "FAILED", headline: "Main FAILED" },
    { runId: "1-killed", status: "ABORTED" },
  ]);
  expect(await jsonOf(start("logs --warehouse history --lines 2 --json"))).toMatchObject({
    runId: "2-failed",
    cause: "No IBIB.",
    logs: [{ lines: ["two", "three"] }],
  });
});

test("the history says to which run a rollback went, also one that an earlier release recorded", async () => {
  const input = { job: "Operate", action: "rollback", request: '{"run":"3fa9c1"}' };
  const summary = { status: "SUCCEEDED", headline: "Operate succeeded", seconds: 2 } as RunSummary;
  await keepRun(join(folder, "undone"), { runId: "1-undo", machine: "Job", input, startedAt: "", summary });
  expect(await jsonOf(start("runs --warehouse undone --json"))).toMatchObject([
    { what: "rollback to 3fa9c1", headline: "Rollback succeeded" },
  ]);
});

test("init never overwrites, and doctor names the line of a broken crontab", async () => {
  const { files } = await jsonOf(start("init app --json"));
  expect(files).toEqual(expect.arrayContaining(["config/dev.json", "crontab", "main.ts", "cdktf.json"]));
  writeFileSync(join(folder, "app/crontab"), "0 24 * * * nightly Main\n");
  await expectFailure(start("init app --json"), 2, /already has .*crontab/);

  const { code, stdout } = await startCli(["doctor", "--json"], join(folder, "app")).finished;
  const { status, findings } = JSON.parse(stdout);
  expect([code, status]).toEqual([1, "FAILED"]);
  expect(findings.filter(({ level }: { level: string }) => level === "failure")).toMatchObject([
    { subject: "crontab", found: expect.stringMatching(/^crontab:1: /) },
  ]);
});
