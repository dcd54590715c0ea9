import type { ExecutionContext } from "../common/pipeline/execution";
import { begin } from "./begin";

const EXECUTION: ExecutionContext = {
  machine: "Main",
  arn: "arn:mine",
  name: "nächtlich 1",
  startedAt: "2026-09-30T23:59:59.900Z",
  input: {},
};

test("fixes as_of to the day of the start, though the lease came on the next", async () => {
  expect(await begin(EXECUTION, async () => undefined, new Date("2026-10-01T02:00:00.500Z"))).toEqual({
    arguments: {
      run_id: "20260930T235959Z-n_chtlich_1",
      scheduled: "false",
      skip_rds_sync: "true",
      full_load: "false",
      as_of: "2026-09-30",
      force: "false",
      engine: "default",
      snapshot_retention_hours: "default",
    },
    skip_rds_sync: true,
  });
});

test("refuses an input without touching the lease", async () => {
  const takeLease = jest.fn();
  await expect(begin({ ...EXECUTION, input: { force: 1 } }, takeLease)).rejects.toMatchObject({ name: "UsageError" });
  expect(takeLease).not.toHaveBeenCalled();
});

test("waits twelve hours for the lease, then names its holder", async () => {
  const at = (time: string) => begin(EXECUTION, async () => "arn:other", new Date(time));
  expect(await at("2026-10-01T11:59:00Z")).toEqual({ waitingFor: "arn:other" });
  await expect(at("2026-10-01T12:00:00Z")).rejects.toThrow("Waited 12 hours for arn:other to end.");
});

test("one of the other jobs gets every input, and yesterday counts from the execution's start", async () => {
  const input = { job: "Consolidate-Landing" };
  const execution = { machine: "Job", arn: "arn", name: "n", startedAt: "2026-03-01T23:59:00Z", input } as const;
  expect(await begin(execution, async () => undefined, new Date("2026-03-02T01:00:00Z"))).toMatchObject({
    arguments: { PARTITION_DATE: "2026-02-28", DRY_RUN: "default" },
  });
});

test("Operate's request is plain JSON in the input, and base64 on its way to Glue", async () => {
  const request = '{"query":"select \'é\'"}';
  const execution = { ...EXECUTION, machine: "Job", input: { job: "Operate", action: "sql", request } } as const;
  expect(await begin(execution, async () => undefined)).toMatchObject({
    arguments: { request: Buffer.from(request).toString("base64") },
  });
});
