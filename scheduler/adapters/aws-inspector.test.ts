import type { SFNClient } from "@aws-sdk/client-sfn";
import { S3Folder } from "../../common/aws/s3-folder";
import type { Run } from "../ledger/rows";
import { inspectorOf } from "./aws-inspector";

const RUN = { machine: "Main", name: "night", dueAt: 0 } as Run;

const entered = (name: string, second: number, input = {}) => ({
  timestamp: new Date(second * 1000),
  stateEnteredEventDetails: { name, input: JSON.stringify(input) },
});

async function stepsIn(...events: object[]): Promise<string[]> {
  const client = { send: async () => ({ events }) } as unknown as SFNClient;
  const steps = await inspectorOf(client, "us-east-1", () => "arn").steps(RUN);
  return steps.map(({ name, state, startedAt }) => `${name} ${state}, from ${Date.parse(startedAt) / 1000}`);
}

test("the steps inside Pipeline come from its timeline, while the job still runs", async () => {
  const events = [
    { event: "started", step: "Transform-Models", at: 50_000 },
    { event: "succeeded", step: "Transform-Models", at: 55_000, seconds: 5 },
    { event: "started", step: "Publish", at: 55_000 },
  ];
  jest.spyOn(S3Folder.prototype, "read").mockResolvedValue({ value: { events }, etag: "" });
  expect(await stepsIn(entered("Pipeline", 1, { reportsUri: "s3://lake/reports/night" }))).toEqual([
    "Pipeline running, from 1",
    "Transform-Models succeeded, from 50",
    "Publish running, from 55",
  ]);
});

test("an execution that has a Glue run for each step, as those of earlier releases do, shows these", async () => {
  expect(await stepsIn(entered("SyncToRDS", 1), entered("SyncToRDSFailed", 9))).toEqual([
    "Sync-Iceberg-To-RDS failed, from 1",
  ]);
});
