import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setImmediate as settle } from "node:timers/promises";
import type { RunSummary } from "../../../common/pipeline/report";
import { keepRun } from "../../../local/runner/runs";
import { LocalExecutor } from "./local-executor";

let warehouse: string;
beforeEach(() => void (warehouse = mkdtempSync(join(tmpdir(), "ware house "))));
afterEach(() => rmSync(warehouse, { recursive: true }));

test("a name runs once, and its summary becomes its outcome", async () => {
  const summary = {
    isPublic: true,
    status: "FAILED",
    error: "too few rows",
    errorKind: "guard",
    notified: true,
  } as RunSummary;
  const runner = jest.fn(async () => summary);
  const executor = new LocalExecutor(warehouse, runner);
  await Promise.all([executor.start("Main", "a", '{"force":true}'), executor.start("Main", "a", "{}")]);
  await settle();
  expect(runner.mock.calls).toMatchObject([[{ machine: "Main", name: "a", input: { force: true } }]]);
  expect(await executor.describe({ name: "a" })).toMatchObject({
    state: "failed",
    outcome: { message: "too few rows", errorKind: "guard", isNotified: false },
  });
});

test("closing aborts what is running", async () => {
  const executor = new LocalExecutor(warehouse, ({ signal }) =>
    once(signal as AbortSignal, "abort").then(() => Promise.reject(signal?.reason)),
  );
  await executor.start("Maintenance", "a", "{}");
  expect([await executor.list("Main", "running"), await executor.list("Maintenance", "running")]).toMatchObject([
    [],
    [{ name: "a" }],
  ]);
  await executor.close();
  expect(await executor.describe({ name: "a" })).toMatchObject({ state: "aborted" });
});

test("a run by hand is found in the warehouse's history, while it runs and with its outcome", async () => {
  const executor = new LocalExecutor(warehouse, jest.fn());
  const run = {
    runId: "20260601T120000Z-ab12",
    machine: "Main",
    input: {},
    startedAt: "2026-06-01T12:00:00Z",
  } as const;
  await keepRun(warehouse, run);
  expect(await executor.list("Main", "running")).toMatchObject([{ name: "ab12" }]);
  await keepRun(warehouse, { ...run, summary: { status: "SUCCEEDED", seconds: 9, sync: { a: {} } } as never });
  const ended = { state: "succeeded", endedAt: Date.parse("2026-06-01T12:00:09Z"), outcome: { isSynced: true } };
  expect(await executor.list("Main", { since: Date.now() })).toMatchObject([ended]);
  expect([await executor.describe({ name: "ab12" }), await executor.list("Main", "running")]).toMatchObject([
    ended,
    [],
  ]);
});

test("the run of an earlier scheduler is over, although a process with its id lives", async () => {
  const name = "nightly-20260601T120000Z-1";
  await keepRun(warehouse, { runId: `20260601T120000Z-${name}`, machine: "Main", input: {}, startedAt: "2026-06-01" });
  expect(await new LocalExecutor(warehouse, jest.fn()).describe({ name })).toMatchObject({ state: "aborted" });
});
