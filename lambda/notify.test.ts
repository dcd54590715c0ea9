import fc from "fast-check";
import type { Message } from "../common/aws/channels";
import type { NotifyEvent, StepFailure } from "../common/pipeline/execution";
import { type JobName, JOBS } from "../common/pipeline/jobs";
import type { Progress } from "../common/pipeline/progress";
import { publicInput } from "../common/pipeline/public-form";
import type { JobReport, TableReport } from "../common/pipeline/report";
import { runCommand } from "../common/pipeline/wording";
import { readOutcome } from "../scheduler/outcome";
import { metricEvents } from "./metrics";
import { notify } from "./notify";
import type { NotifyPorts } from "./notify-ports";

const NOW = new Date("2026-12-24T01:02:05Z");
const EVENT: NotifyEvent = { machine: "Main", arn: "arn", name: "n", startedAt: "2026-12-24T01:00:00Z", input: {} };
const TRACT = "Transform-Tract-Producer-Year";

function table(figures: object): TableReport {
  return { rows: 0, inserted: 0, updated: 0, deleted: 0, path: "whole", why: "", snapshot: "1", ...figures };
}

function report(job: JobName, more: Partial<JobReport> = {}): JobReport {
  const head = { version: 1, job, runId: "r", attempt: "a", startedAt: EVENT.startedAt } as const;
  const error = more.error && { publicMessage: more.error.message, ...more.error };
  return { ...head, status: "SUCCEEDED", seconds: 2, warnings: [], publicWarnings: more.warnings, ...more, error };
}

const GOLD = table({
  rows: 14_000,
  inserted: 3,
  updated: 2,
  deleted: 1,
  rejected: { unknown_office: 7, bad_number: 0 },
});
const NIGHT = [
  report(TRACT, { tables: { tract_producer_year: GOLD } }),
  report("Transform-Farm-Producer-Year", { tables: { farm_producer_year: table({ rows: 5 }) } }),
  report("Ingest-SSS-Farmrecords", { tables: { ibib: table({ rows: 1 }) } }),
  report("Ingest-PG-Reference-Tables", { tables: { farm: table({ rows: 2 }) } }),
  report("Ingest-PG-CDC-Targets", { tables: { tract_producer_year: table({ rows: 99 }) } }),
];

async function tell(event: Partial<NotifyEvent>, reports: JobReport[], ports: Partial<NotifyPorts> = {}) {
  const sent: Message[] = [];
  const defaults: NotifyPorts = {
    readReports: async () => reports,
    readTimeline: async () => [],
    logsUrl: ({ step, attempt }) => `logs/${step}/${attempt}`,
    rerun: (input) => runCommand("Main", input, []),
    channels: [async (message) => void sent.push(message)],
  };
  const summary = await notify({ ...EVENT, ...event }, { ...defaults, ...ports }, NOW);
  return { summary, subject: sent[0]?.subject, body: sent[0]?.body };
}

const failure = (Error: string, cause: unknown): StepFailure => ({
  step: TRACT,
  error: { Error, Cause: typeof cause === "string" ? cause : JSON.stringify(cause) },
});

test.each<[JobReport["engine"][], JobReport["engine"]]>([
  [[undefined, "duckdb"], "duckdb"],
  [["duckdb", "spark", "duckdb"], "spark"],
  [[], undefined],
])("a run whose jobs name the engines %j ran on %s", async (engines, expected) => {
  const reports = NIGHT.map((each, index) => ({ ...each, engine: engines[index] }));
  expect((await tell({}, reports)).summary.engine).toBe(expected);
});

test("a success gives rows, changes, rejects, time, and whether PostgreSQL was synced", async () => {
  const { summary, subject, body } = await tell({}, NIGHT);
  expect(subject).toBe("Main succeeded in 2 min 5 s: 14,005 rows, 6 changed, 7 rejected; PostgreSQL not synced");
  expect(body).toContain(
    "tract_producer_year: 14,000 rows; 3 inserted, 2 updated, 1 deleted; 7 rejected (7 unknown_office)",
  );
  expect(summary).toMatchObject({ tables: { tract_producer_year: GOLD }, sync: null, notified: true, warnings: [] });
  expect(Object.keys(summary.sources ?? {})).toEqual(["ibib", "farm"]);
});

test("a sync and a maintenance run give their own figures", async () => {
  const sync = { farm_producer_year: { ...table({ inserted: 1, updated: 2 }), deactivated: 4, mirrorSnapshot: "9" } };
  const synced = await tell({ input: { skip_rds_sync: false } }, [...NIGHT, report("Sync-Iceberg-To-RDS", { sync })]);
  expect(synced.subject).toMatch(/PostgreSQL synced$/);
  expect(synced.body).toContain("farm_producer_year: 1 inserted, 2 updated, 0 deleted, 4 deactivated");

  const maintenance = { "raw.ibib": { filesBefore: 12, filesAfter: 1, bytesBefore: 2_500_000, bytesAfter: 900 } };
  const maintained = await tell({ machine: "Maintenance" }, [report("Iceberg-Maintenance", { maintenance })]);
  expect(maintained.subject).toBe("Maintenance succeeded in 2 min 5 s: 12 files became 1");
  expect(maintained.body).toContain("raw.ibib: 12 files of 2.5 MB, now 1 of 900 B");
});

test("a job's last attempt counts, and its warning makes the first line", async () => {
  const later = report(TRACT, { startedAt: "2026-12-24T01:01:00+00:00", warnings: ["9,000 rows changed."] });
  const { subject, summary } = await tell({}, [...NIGHT, later]);
  expect([subject, summary.jobs.length]).toEqual(["Main succeeded with 1 warning: 9,000 rows changed.", 5]);
});

test("a missing report is unknown, never zero", async () => {
  const { summary } = await tell({ input: { skip_rds_sync: false } }, NIGHT.slice(1));
  expect([Object.keys(summary.tables), summary.sync]).toEqual([["farm_producer_year"], {}]);
  expect(summary.warnings).toEqual(
    [TRACT, "Sync-Iceberg-To-RDS"].map((job) => `${job} left no report, so its figures are unknown.`),
  );
});

test("a failure gives the job, its own words, the logs and the command", async () => {
  const error = { kind: "guard", message: "Gold would lose 30%.\nUse force." } as const;
  const outcome = failure("States.TaskFailed", { Id: "jr_1", JobRunState: "FAILED", ErrorMessage: "GuardError: ..." });
  const { subject, body, summary } = await tell({ outcome }, [report(TRACT, { status: "FAILED", error })]);
  expect(subject).toBe(`Main FAILED in ${TRACT}: Gold would lose 30%.`);
  expect(body).toContain(`Cause: ${error.message}\nLogs: logs/${TRACT}/jr_1\n`);
  expect(body).toMatch(/will stop at the same guard.* The command, with no force: athenafarm run main\n/);
  expect(summary).toMatchObject({ status: "FAILED", error: error.message, errorKind: "guard", failedJob: TRACT });
});

test("of several failures, one that no retry can mend leads", async () => {
  const branches = [failure("Glue.ConcurrentRunsExceededException", ""), { ...failure("E", ""), step: JOBS[0].name }];
  const reports = [report(JOBS[0].name, { error: { kind: "data", message: "No IBIB." } })];
  const { summary } = await tell({ outcome: { branches } }, reports);
  expect(summary).toMatchObject({
    errorKind: "data",
    failedJob: JOBS[0].name,
    error: expect.stringMatching(/^No IBIB.\nGlue/),
  });
});

test.each<[string, unknown, string]>([
  ["States.TaskFailed", { JobRunState: "FAILED", ErrorMessage: "Out of memory" }, "Out of memory"],
  ["States.TaskFailed", { JobRunState: "TIMEOUT" }, "It ran past its time limit, and was stopped."],
  ["States.TaskFailed", { JobRunState: "STOPPED" }, "Somebody stopped its Glue run."],
  ["States.TaskFailed", { JobRunState: "ERROR" }, "Its Glue run ended as ERROR, and gave no reason."],
  ["States.TaskFailed", '{"Id": "cut o', '{"Id": "cut o (States.TaskFailed)'],
  ["States.Timeout", undefined, "It ran past its time limit, and was stopped."],
  ["States.Permissions", "", "States.Permissions"],
  ["Glue.AWSGlueException", "Rate exceeded", "Rate exceeded (Glue.AWSGlueException)"],
  ["AccessDenied", { errorType: "AccessDenied", errorMessage: "No.", trace: ["at x"] }, "No. (AccessDenied)"],
])("with no report, %s %j is put into words", async (name, cause, words) => {
  expect((await tell({ outcome: failure(name, cause) }, [])).summary.error).toBe(words);
});

test("the warnings of the SAP job reach the notification and the summary whole", async () => {
  const warnings = Array.from({ length: 18 }, (_, index) => `Table ${index}: ${"a long path ".repeat(60)}and the fix.`);
  const { summary, body } = await tell({}, [report("Ingest-SSS-Farmrecords", { warnings })]);
  for (const warning of warnings) expect(body).toContain(`Warning: ${warning}\n`);
  expect(summary.warnings).toEqual(expect.arrayContaining(warnings));
});

test("a step of the notifier that fails becomes a warning, and the others still work", async () => {
  const broken = () => Promise.reject(new Error("Down"));
  const outcome = failure("E", "Cause");
  const unread = await tell({ outcome }, [], { readReports: broken });
  expect(unread.body).toContain("Warning: The jobs' reports could not be read: Down");
  const lost = { warnings: ["A notification was lost: Down"] };
  expect((await tell({}, NIGHT, { channels: [broken] })).summary).toMatchObject({ ...lost, notified: false });
  expect((await tell({}, NIGHT, { channels: [broken, jest.fn()] })).summary).toMatchObject({ ...lost, notified: true });
});

test("whatever the jobs say, the summary fits a failure's cause and keeps gold's figures", async () => {
  const text = fc.tuple(fc.constantFrom("a", "\u0001", "🌽", '"'), fc.nat(40_000)).map(([unit, n]) => unit.repeat(n));
  const property = fc.asyncProperty(text, fc.array(text, { maxLength: 30 }), text, async (message, warnings, rerun) => {
    const failed = report(TRACT, { ...NIGHT[0], warnings, error: { kind: "data", message } });
    const { summary } = await tell({ outcome: failure("E", "") }, [failed], { rerun: () => rerun });
    expect(Buffer.byteLength(summary.asText ?? "")).toBeLessThanOrEqual(32_768);
    expect(JSON.parse(summary.asText ?? "").tables).toEqual({ tract_producer_year: GOLD });
  });
  await fc.assert(property, { seed: 1, numRuns: 50 });
});

test("metrics are published for the run, for each gold table and for each step", async () => {
  const odd = report(TRACT, { warnings: ["Odd."], tables: { t: table({ ...GOLD, anomaly: true }) } });
  const { summary } = await tell({ machine: "Job", input: { job: TRACT } }, [odd]);
  const aws = (dimensions: string[], ...names: string[]) => ({
    Timestamp: NOW.getTime(),
    CloudWatchMetrics: [
      { Namespace: "ns", Dimensions: [dimensions], Metrics: names.map((Name) => ({ Name, Unit: "Count" })) },
    ],
  });
  expect(metricEvents(summary, "ns", "P", NOW)).toEqual([
    { _aws: aws(["Pipeline"], "Warnings", "RowDeltaAnomaly"), Pipeline: "P", Warnings: 1, RowDeltaAnomaly: 1 },
    {
      _aws: aws(["Pipeline", "Table"], "Rows", "RowDelta", "Rejects"),
      Pipeline: "P",
      Table: "t",
      Rows: 14_000,
      RowDelta: 6,
      Rejects: 7,
    },
    {
      _aws: {
        Timestamp: NOW.getTime(),
        CloudWatchMetrics: [
          { Namespace: "ns", Dimensions: [["Pipeline", "Step"]], Metrics: [{ Name: "StepTime", Unit: "Seconds" }] },
        ],
      },
      Pipeline: "P",
      Step: TRACT,
      StepTime: 2,
    },
  ]);
});

test.each([
  ["guard", '{"full_load":true}'],
  ["transient", '{"full_load":true,"force":["row_loss"]}'],
] as const)("after a %s failure, a forced run is repeated with %s", async (kind, input) => {
  const failed = report(TRACT, { status: "FAILED", error: { kind, message: "It stopped." } });
  const event = { input: { full_load: true, force: ["row_loss"] }, outcome: failure("States.TaskFailed", { Id: "a" }) };
  expect((await tell(event, [failed])).summary.rerun).toBe(`athenafarm run main --input '${input}'`);
});

test("nothing that is told of a correction holds its reason or its condition", async () => {
  const input = { job: "Operate", action: "correct", request: '{"where":"id = 7890","reason":"An appeal"}' };
  const failed = report("Operate", { status: "FAILED", error: { kind: "guard", message: "It stopped." } });
  const outcome = { ...failure("States.TaskFailed", { Id: "a" }), step: "Operate" };
  const told = await tell({ machine: "Job", input, outcome }, [failed]);
  expect(told.summary.headline).toMatch(/^Correction FAILED/);
  expect(JSON.stringify([told, publicInput(input)])).not.toMatch(/7890|appeal|undefined/);
});

test("a project's own models count in the headline and the metrics, and no sync is missed where there is none", async () => {
  const tables = { lines: table({ rows: 4, inserted: 4, rejected: { no_price: 1 } }), sales: table({ rows: 2 }) };
  const reasons = [["no_price", "the product has no price"] as const, ["other", "not seen"] as const];
  const project = { jobs: ["Transform-Models"], reasons };
  const { summary, subject, body } = await tell({ project }, [
    report("Transform-Models", { tables, publicReasons: ["no_price"] }),
  ]);
  expect(subject).toBe("Main succeeded in 2 min 5 s: 6 rows, 4 changed, 1 rejected");
  expect(body).toContain("0 deleted; 1 rejected (1 no_price)\nsales: 2 rows; 0 inserted, 0 updated, 0 deleted\n");
  expect(summary.reasons).toEqual({ no_price: "the product has no price" });
  expect(metricEvents(summary, "n", "p", NOW)).toContainEqual(expect.objectContaining({ Table: "lines", Rejects: 1 }));
});

describe("a failure inside Pipeline", () => {
  const [SAP, SYNC] = ["Ingest-SSS-Farmrecords", "Sync-Iceberg-To-RDS"] as const;
  const started = (step: string): Progress => ({ event: "started", step });
  const failed = (job: JobName, more = {}) =>
    report(job, { status: "FAILED", error: { kind: "data", message: "Bad." }, ...more });
  const held = report(TRACT, { held: true, tables: { tract_producer_year: GOLD } });
  const tellOf = (reports: JobReport[], timeline: Progress[]) => {
    const Cause = JSON.stringify({ Id: "jr_1", JobRunState: "FAILED", ErrorMessage: "Out of memory." });
    const outcome = { step: "Pipeline", error: { Error: "States.TaskFailed", Cause } } as const;
    return tell({ outcome }, reports, {
      readTimeline: async () => timeline,
      logsUrl: ({ glueJob, attempt }) => `${glueJob}/${attempt}`,
    });
  };
  const late: Progress = { event: "failed", step: TRACT, seconds: 60, error: "Too slow." };

  test.each<[string, JobReport[], Progress[], string, string]>([
    ["the step whose report has an error", [failed(SAP)], [], SAP, "Bad."],
    [
      "a step that ran out of time, and not the one that was stopped with it",
      [],
      [started(SAP), started(TRACT), late],
      TRACT,
      "Too slow.",
    ],
    [
      "the step that was running when the job died",
      [report(SAP)],
      [started(SAP), started(TRACT)],
      TRACT,
      "Out of memory.",
    ],
    ["the job, if no step had begun", [], [], "Pipeline", "Out of memory."],
  ])("names %s", async (_, reports, timeline, failedJob, error) => {
    expect((await tellOf(reports, timeline)).summary).toMatchObject({ failedJob, error, logsUrl: "Pipeline/jr_1" });
  });

  test.each<[string, JobReport[], RegExp, RegExp]>([
    ["a check blocks", [held, failed("Transform-Models")], /Gold: unchanged.*sql --held/, /PostgreSQL was not synced/],
    [
      "the sync's guard stops it",
      [held, failed(SYNC)],
      /\(held, not published\): 14,000 rows/,
      /PostgreSQL was not synced/,
    ],
    ["PostgreSQL refuses", [held, failed(SYNC, { published: true })], /Gold: published/, /all of its old rows/],
    ["the sync is killed", [held], /Gold: perhaps published/, /all of its old rows/],
  ])("says what gold and PostgreSQL have when %s", async (_, reports, ofGold, ofPostgres) => {
    const { summary, body } = await tellOf(reports, [started(SYNC)]);
    expect(body).toMatch(ofGold);
    expect(body).toMatch(ofPostgres);
    const isHeld = reports.length === 2 && !reports[1]?.published;
    expect(JSON.stringify(metricEvents(summary, "n", "p", NOW)).includes("Rejects")).toBe(!isHeld);
    expect(readOutcome({ cause: summary.asText }).changes?.inserted).toBe(isHeld ? undefined : 3);
  });
});
