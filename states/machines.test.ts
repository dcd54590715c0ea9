import validate from "asl-validator";
import type { Entry } from "../common/cron/crontab";
import { LEASE_WAIT_HOURS } from "../common/pipeline/execution";
import { ALL_JOBS, JOBS, MAIN_STAGES, MODELS_JOB, PIPELINE, stagesOf } from "../common/pipeline/jobs";
import type { RunSummary } from "../common/pipeline/report";
import { begin } from "../lambda/begin";
import type { TakeLease } from "../lambda/lease";
import { notify } from "../lambda/notify";
import { interpret, invoke, type Task, taskError } from "../local/runner/interpreter";
import { identify } from "../scheduler/runs";
import { SlowGlue } from "../test/support/slow-glue";
import { jobDefinition } from "./job";
import { type Branch, type Definition, statesOf } from "./language";
import { mainDefinition } from "./main";
import { maintenanceDefinition } from "./maintenance";
import { firstStateOf, GLUE_BUSY_RETRY, GLUE_CATCH_ALL_RETRY, type MachineProps, STATE_OF_JOB } from "./steps";
import { mostPolls, pollSeconds } from "./watcher";

const LAMBDA = "arn:aws-us-gov:lambda:us-gov-west-1:123456789012:function";
const WITH_MODELS = {
  partition: "aws-us-gov",
  jobs: Object.fromEntries(ALL_JOBS.map((job) => [job.name, { ...job, name: `FSA-${job.name}` }])),
  crawlerName: "FSA-Crawler",
  beginArn: `${LAMBDA}:Begin`,
  notifyArn: `${LAMBDA}:Notify`,
} as unknown as MachineProps;
const USUAL_JOBS = Object.fromEntries(Object.entries(WITH_MODELS.jobs).filter(([name]) => name !== MODELS_JOB.name));
const PROPS = { ...WITH_MODELS, jobs: USUAL_JOBS } as MachineProps;
const IN_ONE_RUN = { ...PROPS, jobs: { ...PROPS.jobs, [PIPELINE]: { name: "FSA-Pipeline", timeoutMinutes: 600 } } };
const MACHINES = { Main: mainDefinition, Maintenance: maintenanceDefinition, Job: jobDefinition };
const INGESTS = ["IngestPGCDC", "IngestPGRefs", "IngestSSS"];
const TRANSFORMS = ["TransformFarmProducerYear", "TransformTractProducerYear"];
const SYNC = { skip_rds_sync: false };

const crawler = (State: string, LastCrawl?: object) => ({ Crawler: { State, ...(LastCrawl && { LastCrawl }) } });
const jobFailure = (ErrorMessage: string) =>
  taskError("States.TaskFailed", { Id: "jr_1", JobRunState: "FAILED", ErrorMessage });

interface Scenario {
  readonly name?: string;
  readonly input?: unknown;
  /** By state: its answers in turn, of which the last repeats. Errors are thrown; undefined is the usual answer. */
  readonly answers?: Record<string, unknown[]>;
  readonly lease?: TakeLease;
  readonly props?: MachineProps;
  /** Answers the calls to Glue in place of `answers`, and lets time pass. */
  readonly glue?: SlowGlue;
  readonly signal?: AbortSignal;
  change?(definition: Definition): void;
}

const visited = new Set<string>();

/** Has `see` called with each state that the interpreter looks up. */
function spyOn(branch: Branch, see: (state: string) => void): void {
  for (const state of Object.values(branch.States)) {
    if (state.Type === "Parallel") state.Branches.forEach((each) => spyOn(each, see));
  }
  const get = (states: Branch["States"], name: string) => (see(name), states[name]);
  Object.assign(branch, { States: new Proxy(branch.States, { get }) });
}

/** Runs a machine with the real Lambdas, and with a Glue that answers as the scenario says. */
async function run(machine: keyof typeof MACHINES, scenario: Scenario = {}) {
  const {
    name = "night 1",
    input = {},
    answers = {},
    lease,
    change,
    props = machine === "Job" ? WITH_MODELS : PROPS,
    glue,
    signal,
  } = scenario;
  const tasks: Task[] = [];
  const subjects: string[] = [];
  const ports = {
    readReports: async () => [],
    readTimeline: async () => [],
    logsUrl: () => "logs",
    rerun: () => "again",
    channels: [async ({ subject }: { subject: string }) => void subjects.push(subject)],
  };
  const calls = (state: string) => tasks.filter((task) => task.state === state);
  async function perform(task: Task) {
    const given = answers[task.state] ?? [];
    const answer = given.length > 0 && given[Math.min(calls(task.state).length, given.length - 1)];
    tasks.push(task);
    if (answer instanceof Error) throw answer;
    if (answer) return answer;
    if (task.state === "Begin") return invoke((event: never) => begin(event, lease ?? (async () => undefined)), task);
    if (task.action === "lambda:invoke") return invoke((event: never) => notify(event, ports), task);
    if (glue && task.action.includes("JobRun")) return glue.perform(task);
    return task.state === "GetSSSCrawlerState" ? crawler("READY", { Status: "SUCCEEDED" }) : {};
  }
  const definition = MACHINES[machine](props);
  change?.(definition);
  // Before the first task, look-ups are the interpreter's preparations.
  spyOn(definition, (state) => tasks.length > 0 && visited.add(`${machine} ${state}`));
  visited.add(`${machine} ${definition.StartAt}`);

  const ending = await interpret(definition, { name, input, perform, wait: glue?.wait, signal });
  const cause = "cause" in ending && ending.cause.startsWith("{") ? JSON.parse(ending.cause) : undefined;
  return {
    error: "error" in ending ? ending.error : undefined,
    summary: ("output" in ending ? ending.output : cause) as RunSummary,
    jobs: tasks.filter((task) => task.action === "glue:startJobRun.sync").map((task) => task.state),
    calls,
    subjects,
  };
}

async function expectFailure(running: ReturnType<typeof run>, summary: Partial<RunSummary>) {
  const result = await running;
  expect(result).toMatchObject({ error: "RunFailed", summary: { status: "FAILED", notified: true, ...summary } });
  expect(result.subjects).toEqual([expect.stringContaining("FAILED")]);
  return result;
}

describe.each(["Main", "Maintenance", "Job"] as const)("%s", (machine) => {
  const input = machine === "Job" ? { job: "Iceberg-Maintenance" } : {};
  const definition = MACHINES[machine](PROPS);

  test("is valid, keeps to its partition, and needs no EventBridge", () => {
    expect(validate(definition as never).errorsText()).toBe("");
    const resources = statesOf(definition).flatMap(([, state]) => (state.Type === "Task" ? [state.Resource] : []));
    const allowed = /^arn:aws-us-gov:states:::(lambda:invoke|glue:startJobRun\.sync|aws-sdk:glue:\w+)$/;
    expect(resources.filter((resource) => !allowed.test(resource))).toEqual([]);
  });

  test("gives each task more time than its job, and no heartbeat", () => {
    const states = new Map(statesOf(definition));
    for (const job of ALL_JOBS.filter(({ name }) => states.has(STATE_OF_JOB[name]))) {
      const task = states.get(STATE_OF_JOB[job.name]) as { TimeoutSeconds: number };
      expect(task.TimeoutSeconds).toBeGreaterThan(job.timeoutMinutes * 60);
    }
    expect(JSON.stringify(definition)).not.toContain("Heartbeat");
  });

  test.each([[{ ...input, ful_load: true }], [[]], ["text"]])("refuses %j before any job", async (refused) => {
    const { jobs } = await expectFailure(run(machine, { input: refused }), { errorKind: "input", failedJob: "Begin" });
    expect(jobs).toEqual([]);
  });

  test("waits for the lease", async () => {
    const holders = ["one", "two"];
    const { summary, calls } = await run(machine, { input, lease: async () => holders.shift() });
    expect([summary.status, calls("Begin").length]).toEqual(["SUCCEEDED", 3]);
  });

  test("retries a Lambda that is throttled", async () => {
    const twice = [taskError("Lambda.TooManyRequestsException", "Rate exceeded"), undefined];
    const { summary, subjects } = await run(machine, { input, answers: { Begin: twice, Notify: twice } });
    expect([summary.status, subjects.length]).toEqual(["SUCCEEDED", 1]);
  });

  test("fails when its notifier does, whether the work failed or not", async () => {
    const broken = [taskError("TypeError", "broken")];
    expect((await run(machine, { input, answers: { Notify: broken } })).error).toBe("NotifierFailed");
    expect((await run(machine, { input: [], answers: { NotifyFailure: broken } })).error).toBe("RunFailed");
  });
});

describe("Main, with one Glue run", () => {
  const props = IN_ONE_RUN;

  test("is valid, and starts Pipeline alone, with the run's inputs", async () => {
    expect(validate(mainDefinition(props) as never).errorsText()).toBe("");
    const { jobs, calls, summary } = await run("Main", { props, input: { ...SYNC, as_of: "2026-10-01" } });
    expect([summary.status, jobs]).toEqual(["SUCCEEDED", [PIPELINE]]);
    expect(calls(PIPELINE)[0]?.parameters).toEqual({
      JobName: "FSA-Pipeline",
      Arguments: {
        ...{ "--run_id": summary.runId, "--as_of": "2026-10-01", "--skip_rds_sync": "false", "--scheduled": "false" },
        ...{ "--full_load": "false", "--force": "false", "--engine": "default" },
      },
    });
  });

  test("sees the job's end within five seconds, and names the job if it ran no step", async () => {
    const glue = new SlowGlue({ "FSA-Pipeline": { seconds: 1801, endsAs: "ERROR" } });
    await expectFailure(run("Main", { props, glue }), { failedJob: PIPELINE });
    expect(glue.longestDelay).toBeLessThan(5);
  });

  test("stops the job when it is aborted", async () => {
    const [glue, abort] = [new SlowGlue({}), new AbortController()];
    void glue.wait(30).then(() => abort.abort(new Error("Stopped.")));
    await expect(run("Main", { props, glue, signal: abort.signal })).rejects.toThrow("Stopped.");
    expect(glue.stopped).toEqual(["FSA-Pipeline"]);
  });
});

describe("Main, with a Glue run for each step", () => {
  test("has the transforms hold their rows, which one that runs alone does not", async () => {
    const { jobs, calls } = await run("Main", { props: WITH_MODELS });
    const holding = jobs.filter((state) => Object(calls(state)[0]?.parameters).Arguments["--hold"] === "true");
    expect(holding.sort()).toEqual([...TRANSFORMS, "TransformModels"].sort());
    const alone = await run("Job", { input: { job: MODELS_JOB.name } });
    expect(Object(alone.calls("TransformModels")[0]?.parameters).Arguments).not.toHaveProperty("--hold");
  });

  test("fails with Publish", async () => {
    await expectFailure(run("Main", { answers: { Publish: [jobFailure("No.")] } }), { failedJob: "Publish" });
  });

  test("with {} ingests, then transforms, then publishes, and does not sync", async () => {
    const { summary, jobs, calls, subjects } = await run("Main");
    expect([jobs.slice(0, 3).sort(), jobs.slice(3, 5).sort(), jobs.slice(5)]).toEqual([
      INGESTS,
      TRANSFORMS,
      ["Publish"],
    ]);
    expect(summary).toMatchObject({ status: "SUCCEEDED", sync: null, runId: expect.stringMatching(/Z-night_1$/) });
    expect(subjects).toEqual([summary.headline]);
    expect(calls("IngestPGCDC")[0]?.parameters).toEqual({
      JobName: "FSA-Ingest-PG-CDC-Targets",
      Arguments: { "--run_id": summary.runId, "--full_load": "false", "--engine": "default" },
    });
  });

  test("syncs last when asked, and hands the input on as strings", async () => {
    const input = { skip_rds_sync: "false", full_load: true, as_of: "2026-10-01", force: ["row_loss", "old_period"] };
    const { jobs, calls } = await run("Main", { input });
    expect(jobs.slice(5)).toEqual(["SyncToRDS"]);
    for (const state of [...TRANSFORMS, "SyncToRDS"]) {
      const Arguments = { "--full_load": "true", "--as_of": "2026-10-01", "--force": "row_loss,old_period" };
      expect(calls(state)[0]?.parameters).toMatchObject({ Arguments });
    }
  });

  test("runs a project's models and checks between the transforms and the sync, which their failure stops", async () => {
    const scenario = { props: WITH_MODELS, input: SYNC };
    expect((await run("Main", scenario)).jobs.slice(5)).toEqual(["TransformModels", "SyncToRDS"]);
    const blocked = run("Main", { ...scenario, answers: { TransformModels: [jobFailure("Blocked.")] } });
    const { jobs } = await expectFailure(blocked, { failedJob: MODELS_JOB.name, error: "Blocked." });
    expect(jobs.slice(5)).toEqual(["TransformModels"]);
  });

  const slot = (attempt: number | "manual") => identify({ name: "nightly" } as Entry, Date.now(), attempt).name;
  test.each([
    ["a slot", slot(1), "true"],
    ["a retry", slot(12), "true"],
    ["the trigger's run, whose delivery is complete", "delivery-2026-10-01-0123456789ab", "false"],
    ["a run from the page", slot("manual"), "false"],
    ["a run by hand", "manual-3fa9c1d2", "false"],
  ])("tells the ingest whether %s was scheduled, also when it runs alone", async (_what, name, scheduled) => {
    const alone = { name, input: { job: "Ingest-SSS-Farmrecords" } };
    for (const { calls } of [await run("Main", { name }), await run("Job", alone)]) {
      expect(calls("IngestSSS")[0]?.parameters).toMatchObject({ Arguments: { "--scheduled": scheduled } });
    }
  });

  test("hands the engine to each of its jobs", async () => {
    const { jobs, calls } = await run("Main", { input: { ...SYNC, engine: "Spark" } });
    const given = jobs.map((state) => calls(state)[0]?.parameters);
    expect(given).toMatchObject(Array(6).fill({ Arguments: { "--engine": "spark" } }));
  });

  test.each(JOBS.slice(0, 6))("when $name fails, its siblings finish and nothing follows", async ({ name }) => {
    const state = STATE_OF_JOB[name];
    const running = run("Main", { input: SYNC, answers: { [state]: [jobFailure("Bad file.")] } });
    const { jobs } = await expectFailure(running, { failedJob: name, error: "Bad file." });
    const stages = [INGESTS, TRANSFORMS, ["SyncToRDS"]];
    const ran = stages.slice(0, stages.findIndex((stage) => stage.includes(state)) + 1).flat();
    expect(jobs.sort()).toEqual(ran.sort());
  });

  test("tells of several failures in one message", async () => {
    const answers = {
      IngestSSS: [jobFailure("A.")],
      IngestPGRefs: [jobFailure("B.")],
      IngestPGCDC: [jobFailure("B.")],
    };
    await expectFailure(run("Main", { answers }), { error: "A.\nB." });
  });

  describe.each([GLUE_BUSY_RETRY, GLUE_CATCH_ALL_RETRY])("retries", ({ ErrorEquals, MaxAttempts }) => {
    test.each(ErrorEquals)("after %s, and in the end gives up", async (name) => {
      const refusal = taskError(name, "Not now");
      const { summary } = await run("Main", { answers: { IngestPGRefs: [refusal, refusal, undefined] } });
      expect(summary.status).toBe("SUCCEEDED");
      const { calls } = await expectFailure(run("Main", { answers: { IngestPGRefs: [refusal] } }), {});
      expect(calls("IngestPGRefs")).toHaveLength(MaxAttempts + 1);
    });
  });

  test("names a missing right within a minute, though Glue's error is the one for throttling", async () => {
    const refusal = taskError("Glue.AWSGlueException", "No glue:StartJobRun (Error Code: AccessDeniedException)");
    const error = expect.stringMatching(/Grant the right.*glue:StartJobRun/);
    const { calls } = await expectFailure(run("Main", { answers: { IngestSSS: [refusal] } }), {
      errorKind: "data",
      error,
    });
    const { IntervalSeconds, BackoffRate } = GLUE_CATCH_ALL_RETRY;
    const pauses = calls("IngestSSS")
      .slice(1)
      .map((_, index) => IntervalSeconds * BackoffRate ** index);
    expect(pauses.reduce((sum, pause) => sum + pause)).toBeLessThan(60);
  });

  test.each(["States.Timeout", "States.DataLimitExceeded"])("does not retry after %s", async (name) => {
    const { calls } = await expectFailure(run("Main", { answers: { IngestSSS: [taskError(name, "")] } }), {});
    expect(calls("IngestSSS")).toHaveLength(1);
  });

  test("tells of an error that escapes a branch", async () => {
    const change = (definition: Definition) =>
      Object.assign(new Map(statesOf(definition)).get(firstStateOf("Ingest-SSS-Farmrecords")) ?? {}, { Catch: [] });
    const running = run("Main", { change, answers: { IngestSSS: [jobFailure("Escaped.")] } });
    await expectFailure(running, { failedJob: "Pipeline", error: "Escaped." });
  });

  test.each<[string, Scenario["answers"]]>([
    ["has succeeded", {}],
    ["is the first, and is still going", { GetSSSCrawlerState: [crawler("RUNNING")] }],
    ["was already under way", { StartSSSCrawler: [taskError("Glue.CrawlerRunningException", "Running")] }],
  ])("neither waits for nor warns of a crawl that %s", async (_, answers) => {
    const { summary, calls } = await run("Main", { answers });
    expect([summary.status, calls("StartSSSCrawler").length, calls("GetSSSCrawlerState").length]).toEqual([
      "SUCCEEDED",
      1,
      1,
    ]);
    expect(summary.warnings.join()).not.toMatch(/crawl/);
  });

  test.each<[string, string, unknown]>([
    [
      "ended as FAILED: No path.",
      "GetSSSCrawlerState",
      crawler("READY", { Status: "FAILED", ErrorMessage: "No path." }),
    ],
    ["ended as CANCELLED.", "GetSSSCrawlerState", crawler("RUNNING", { Status: "CANCELLED" })],
    ["could not be read: No right.", "GetSSSCrawlerState", taskError("Glue.GlueException", "No right")],
    ["did not start: No crawler.", "StartSSSCrawler", taskError("Glue.EntityNotFoundException", "No crawler")],
    ["did not start: States.Timeout.", "StartSSSCrawler", taskError("States.Timeout", "")],
  ])("does all its work, and warns that the crawl %s", async (words, state, answer) => {
    const { summary, jobs } = await run("Main", { input: SYNC, answers: { [state]: [answer] } });
    expect([summary.status, jobs.at(-1)]).toEqual(["SUCCEEDED", "SyncToRDS"]);
    expect(summary.warnings).toContainEqual(expect.stringContaining(words));
  });

  test("has no state for a crawler that is switched off", async () => {
    const props = { ...PROPS, crawlerName: undefined };
    expect(validate(mainDefinition(props) as never).errorsText()).toBe("");
    expect(JSON.stringify(mainDefinition(props))).not.toMatch(/crawl/i);
    expect((await run("Main", { props, input: SYNC })).summary.status).toBe("SUCCEEDED");
  });
});

describe("a job's watcher", () => {
  const ALONE = ALL_JOBS.map(({ name }) => ["Job", { job: name }, name] as const);
  const STEPS = stagesOf((job) => job in PROPS.jobs, true).flat();
  const IN_MAIN = [...STEPS.map((name) => ["Main", SYNC, name] as const), ["Main", {}, "Publish"] as const];
  const MAINTENANCE = ["Maintenance", {}, "Iceberg-Maintenance"] as const;

  describe.each([...ALONE, ...IN_MAIN, MAINTENANCE])("in %s with %j, for %s", (machine, input, job) => {
    test("sees a success within 15 seconds, and lets no job be stopped", async () => {
      const glue = new SlowGlue({ [`FSA-${job}`]: { seconds: 1801 } });
      expect((await run(machine, { input, glue })).summary.status).toBe("SUCCEEDED");
      expect(glue.longestDelay).toBeLessThan(15);
      expect(glue.stopped).toEqual([]);
    });

    test("sees the end of a job that died without a word", async () => {
      const glue = new SlowGlue({ [`FSA-${job}`]: { seconds: 100, endsAs: "ERROR" } });
      const error = "Its Glue run ended as ERROR, and gave no reason.";
      await expectFailure(run(machine, { input, glue }), { failedJob: job, error });
      expect(glue.longestDelay).toBeLessThan(15);
    });

    test("leaves a very long job to its own task", async () => {
      const glue = new SlowGlue({ [`FSA-${job}`]: { seconds: 86_400 } });
      const { summary, calls } = await run(machine, { input, glue });
      expect([summary.status, calls(`Poll${STATE_OF_JOB[job]}`).length]).toEqual(["SUCCEEDED", mostPolls(job)]);
      expect(glue.stopped).toEqual([]);
    });
  });

  test.each(["FAILED", "STOPPED", "TIMEOUT", "EXPIRED"])("takes %s for a failure", async (endsAs) => {
    const glue = new SlowGlue({ "FSA-Iceberg-Maintenance": { seconds: 30, endsAs } });
    await expectFailure(run("Maintenance", { glue }), { failedJob: "Iceberg-Maintenance" });
    expect(glue.longestDelay).toBeLessThan(15);
  });

  test.each<[string, unknown]>([
    ["a refusal", taskError("Glue.GlueException", "Rate exceeded")],
    ["no run", { JobRuns: [] }],
    ["a run without arguments", { JobRuns: [{ JobRunState: "FAILED" }] }],
    ["another execution's run", { JobRuns: [{ JobRunState: "SUCCEEDED", Arguments: { "--run_id": "earlier" } }] }],
  ])("is not misled by %s", async (_, answer) => {
    const glue = new SlowGlue({});
    const { summary } = await run("Maintenance", { glue, answers: { PollIcebergMaintenance: [answer] } });
    expect([summary.status, glue.stopped]).toEqual(["SUCCEEDED", []]);
  });

  test("does not keep an abort from stopping the jobs", async () => {
    const [glue, abort] = [new SlowGlue({}), new AbortController()];
    void glue.wait(3 * pollSeconds(MAIN_STAGES.sync)).then(() => abort.abort(new Error("Stopped.")));
    await expect(run("Main", { glue, signal: abort.signal })).rejects.toThrow("Stopped.");
    expect(glue.stopped.sort()).toEqual(MAIN_STAGES.ingest.map((job) => `FSA-${job}`).sort());
  });

  test("leaves a fifth of the history's 25,000 events for retries, even after the longest wait for the lease", () => {
    const polls = Math.max(
      mostPolls(PIPELINE),
      stagesOf(() => true, true)
        .flat()
        .reduce((sum, job) => sum + mostPolls(job), 0),
    );
    const [task, other] = [5, 2];
    const events = polls * (task + 3 * other) + LEASE_WAIT_HOURS * 60 * (task + 2 * other);
    expect(events).toBeLessThan(20_000);
  });
});

describe("Maintenance", () => {
  test.each([
    [{}, "default"],
    [{ snapshot_retention_hours: 0 }, "0"],
  ])("hands %j on as %s", async (input, hours) => {
    const { calls } = await run("Maintenance", { input });
    expect(calls("IcebergMaintenance")).toMatchObject([
      { parameters: { Arguments: { "--snapshot_retention_hours": hours } } },
    ]);
  });

  test("fails with its job", async () => {
    await expectFailure(run("Maintenance", { answers: { IcebergMaintenance: [jobFailure("ibib")] } }), {
      error: "ibib",
    });
  });
});

describe("Job", () => {
  test.each(ALL_JOBS)("runs $name alone, and fails with it", async ({ name }) => {
    const [input, state] = [{ job: name }, STATE_OF_JOB[name]];
    expect(await run("Job", { input })).toMatchObject({ jobs: [state], summary: { status: "SUCCEEDED" } });
    const running = run("Job", { input, answers: { [state]: [jobFailure("No.")] } });
    await expectFailure(running, { headline: `${name} FAILED: No.` });
  });

  test("fails for a job that only Begin knows", async () => {
    await expectFailure(run("Job", { answers: { Begin: [{ Payload: { job: "New" } }] } }), { failedJob: "Pipeline" });
  });
});

test("the tests above reach every state of every machine", () => {
  const all = Object.entries(MACHINES).flatMap(([machine, define]) =>
    statesOf(define(PROPS)).map(([state]) => `${machine} ${state}`),
  );
  expect(all.filter((state) => !visited.has(state))).toEqual([]);
});

test.each([
  [{}, 2],
  [{ engine: "Spark" }, 10],
])("the input %j starts a job with %d workers", async (input, NumberOfWorkers) => {
  const job = "Ingest-SSS-Farmrecords";
  const size = { type: "G.2X", usual: 2, onSpark: 10 };
  const props = { ...PROPS, jobs: { ...PROPS.jobs, [job]: { ...PROPS.jobs[job], size } } };
  expect(validate(mainDefinition(props) as never).errors).toEqual([]);
  const { calls } = await run("Main", { input, props });
  expect(calls("IngestSSS")[0]?.parameters).toMatchObject({ WorkerType: "G.2X", NumberOfWorkers });
  expect(calls("IngestPGRefs")[0]?.parameters).not.toHaveProperty("NumberOfWorkers");
});

test.each([
  [[], []],
  [
    [MODELS_JOB.name, "Publish"],
    ["TransformModels", "Publish"],
  ],
  [["Ingest-PG-Reference-Tables"], ["IngestPGRefs"]],
  [
    ["Ingest-PG-CDC-Targets", MODELS_JOB.name, MAIN_STAGES.sync],
    ["IngestPGCDC", "TransformModels", "SyncToRDS"],
  ],
])("a Main that has only %j is valid, runs those, and expects no other", async (names: string[], states) => {
  const jobs = Object.fromEntries(Object.entries(WITH_MODELS.jobs).filter(([name]) => names.includes(name)));
  const props = { ...WITH_MODELS, jobs, crawlerName: undefined } as MachineProps;
  expect(validate(mainDefinition(props) as never).errorsText()).toBe("");
  const { jobs: started, summary } = await run("Main", { props, input: SYNC });
  expect([summary.status, started]).toEqual(["SUCCEEDED", states]);
  expect(summary.warnings).toEqual(names.map((name) => `${name} left no report, so its figures are unknown.`));
});
