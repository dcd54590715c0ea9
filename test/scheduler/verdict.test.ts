import { DAY, HOUR, MINUTE } from "../../common/durations";
import type { MachineName } from "../../common/pipeline/input";
import { RUN_RANK } from "../../scheduler/ledger/rows";
import { recognize } from "../../scheduler/runs";
import { control } from "../../scheduler/web/controls";
import { randomShift, type Sighting } from "./shifts";
import { FIRST, NIGHTLY, NOON, setUp, SLOT } from "./two-replicas";
import type { Ending } from "./world";

const SYNC = "Sync-Iceberg-To-RDS";
const SYNCING = `${NIGHTLY} {"skip_rds_sync": false}`;
const changed = (updated: number) => ({ tables: { gold: { inserted: 0, updated, deleted: 0 } } });
const stopped = (share: number, failedJob = "Transform-Farm-Producer-Year"): Ending => ({
  takes: 0,
  state: "failed",
  summary: { errorKind: "guard", failedJob, error: `It would lose ${share}%. Run with {"force": ["row_loss"]}.` },
});

const HELD_BY_SYNC: Ending = {
  takes: 0,
  state: "failed",
  summary: { errorKind: "guard", failedJob: SYNC, publication: "held", ...changed(5) },
};

test("the verdict is ok exactly when a separate model finds nothing unmended, Main in the crontab, and no pause", async () => {
  const all: Sighting[] = [];
  for (let seed = 1; seed <= 24; seed++) {
    const { sightings } = await randomShift(seed, NOON);
    const wrong = sightings.findIndex(({ verdict, faults, reasons }) =>
      faults.length > 0 ? verdict === "ok" : reasons.some((what) => !what.includes(" is paused")),
    );
    expect({ seed, upToTheMistake: sightings.slice(0, wrong + 1).slice(-3) }).toEqual({ seed, upToTheMistake: [] });
    all.push(...sightings);
  }
  // Each fault was often the only thing between the page and green.
  for (const faults of ["", "unmended", "no Main", "behind"])
    expect(all.filter((each) => each.faults.join() === faults).length).toBeGreaterThan(15);
}, 120_000);

/** The entry's slot ends as given, and then each of these is run by hand. */
async function afterSlot(crontab: string, ending: Ending, ...runs: (readonly [MachineName, object, Ending?])[]) {
  const scheduler = await setUp(crontab);
  const { world, at } = scheduler;
  world.endingOf = (name) => (name === FIRST ? ending : { takes: 0 });
  await at(SLOT);
  for (const [index, [machine, input, end = { takes: 0, summary: changed(0) }]] of runs.entries()) {
    world.now += MINUTE;
    world.start(machine, `hand-${index}`, JSON.stringify(input), end);
  }
  await at(world.now + MINUTE);
  return scheduler;
}

test.each<[string, string, Ending, [MachineName, object], string]>([
  ["the sync alone, after the sync failed", SYNCING, stopped(1, SYNC), ["Job", { job: SYNC }], "ok"],
  ["the sync alone, after its guard held gold back too", SYNCING, HELD_BY_SYNC, ["Job", { job: SYNC }], "failing"],
  ["the sync alone, after a transform failed", SYNCING, stopped(1), ["Job", { job: SYNC }], "failing"],
  ["Main with no sync, after a transform failed", SYNCING, stopped(1), ["Main", {}], "failing"],
  ["Main for another day of the year", NIGHTLY, stopped(1), ["Main", { as_of: "2026-01-01" }], "ok"],
  ["Main for another year", NIGHTLY, stopped(1), ["Main", { as_of: "2025-09-30" }], "failing"],
  ["Main, after a full load failed", `${NIGHTLY} {"full_load": true}`, stopped(1), ["Main", {}], "failing"],
  ["a full load", NIGHTLY, stopped(1), ["Main", { full_load: true }], "ok"],
  ["another job", `0 1 * * * nightly job:${SYNC}`, stopped(1, SYNC), ["Job", { job: "Operate" }], "failing"],
  [
    "another batch",
    '0 1 * * * nightly job:Extract-Tables {"batch": "a"}',
    { takes: 0, state: "failed" },
    ["Job", { job: "Extract-Tables", batch: "b" }],
    "failing",
  ],
])("a success of %s leaves the verdict as it should", async (_, crontab, ending, run, verdict) => {
  const { at, status } = await afterSlot(crontab.replace(/( \{|$)/, " deadline=1h$1"), ending, run);
  await at(SLOT + 2 * HOUR);
  expect(status().verdict).toBe(verdict);
});

test.each([
  [{}, "ok"],
  [{ as_of: "2026-01-01" }, "failing"],
])("in a project with periods of its own, a success with %j leaves a failed night %s", async (input, verdict) => {
  const summary = { ...changed(0), withoutShipped: true };
  const { at, status } = await afterSlot(`${NIGHTLY} deadline=1h`, stopped(1), ["Main", input, { takes: 0, summary }]);
  await at(SLOT + 2 * HOUR);
  expect(status().verdict).toBe(verdict);
});

test("a line that drops its sync does not mend the sync's failure, and raises no recovery", async () => {
  const { world, replica, at, status } = await afterSlot(SYNCING, stopped(1, SYNC));
  await expect(control(replica, "dismiss", { entry: "nightly", reason: "x" })).rejects.toMatchObject({ status: 409 });
  world.crontab = NIGHTLY;
  for (const instant of [SLOT + HOUR, SLOT + DAY]) await at(instant);
  expect(status().reasons).toMatchObject([{ what: "nightly failed, and its line no longer does that work" }]);
  expect(world.subjects).toEqual(["nightly failed"]);
  await control(replica, "dismiss", { entry: "nightly", reason: "PostgreSQL is retired" });
  expect(status().verdict).toBe("ok");
});

test.each<[string, MachineName, object, Ending, string[]]>([
  ["a run that changes gold", "Main", {}, { takes: 0, summary: changed(5) }, ["PostgreSQL is behind gold"]],
  ["a rollback", "Job", { job: "Operate", action: "rollback" }, { takes: 0 }, ["PostgreSQL is behind gold"]],
  ["a run that changes nothing", "Main", {}, { takes: 0, summary: changed(0) }, []],
  ["a question", "Job", { job: "Operate", action: "diff" }, { takes: 0 }, []],
])("after %s and no sync, the status says whether PostgreSQL is behind", async (_, machine, input, end, reasons) => {
  const { at, status } = await afterSlot(SYNCING, { takes: 0 }, [machine, input, end]);
  expect([status().reasons.map(({ what }) => what), status().isPostgresBehind]).toEqual([reasons, reasons.length > 0]);
  await at(SLOT + DAY);
  expect(status()).toMatchObject({ verdict: "ok", isPostgresBehind: false });
});

test("a failed question is news for a day, and a failed job stays until it is dismissed", async () => {
  const failure = { takes: 0, state: "failed" } as const;
  const jobs = [["Job", { job: "Curate-Events" }, failure] as const, ["Job", { job: "Operate" }, failure] as const];
  const { at, replica, status } = await afterSlot(NIGHTLY, { takes: 0 }, ...jobs);
  expect(status().reasons).toMatchObject([{ what: expect.stringContaining("hand-1") }]);
  for (const days of [1, 2]) await at(SLOT + days * DAY);
  expect(status().reasons).toMatchObject([
    { what: expect.stringContaining("hand-0"), action: expect.stringContaining("dismiss 'Job (others)'") },
  ]);
  await control(replica, "dismiss", { entry: "Job (others)", reason: "a trial" });
  expect(status().verdict).toBe("ok");
});

test.each([
  ["Main", SYNCING, { rerun: `athenafarm run main --input '{"skip_rds_sync":false}'` }],
  ["Job", "0 1 * * * nightly job:Curate-Events", {}],
] as const)(
  "a failure of %s in a row that names no work stands until its entry succeeds",
  async (machine, line, outcome) => {
    const { world, replica, at, status } = await setUp(line);
    const dueAt = NOON - HOUR;
    const identity = recognize(machine, "nightly-20260601T110000Z-1", dueAt);
    replica.cache.put("runs", { ...identity, rank: RUN_RANK.outcomeRead, state: "failed", startedAt: dueAt, outcome });
    world.endingOf = () => ({ takes: 0 });
    world.start("Main", "no-sync");
    await at(NOON + HOUR);
    expect(status().verdict).toBe("failing");
    await at(SLOT);
    expect(status().verdict).toBe("ok");
  },
);

test("a slot that catches up after a run on request is still retried", async () => {
  const { world, at } = await setUp(`${NIGHTLY} retries=1`);
  world.now = SLOT + MINUTE;
  world.start("Main", "nightly-20260602T010100Z-manual", "{}", { takes: 0 });
  world.endingOf = () => ({ takes: 0, state: "failed" });
  for (const minutes of [2, 3]) await at(SLOT + minutes * MINUTE);
  expect(world.names.at(-1)).toBe("nightly-20260602T010000Z-2");
});

describe("a force", () => {
  const request = { entry: "nightly", force: ["row_loss"], reason: "intended", actor: "Sam" };

  test.each<[Ending, string | undefined, RegExp]>([
    [stopped(98), FIRST, /Nothing was forced.*98%.*--stopped-run hand-0/s],
    [stopped(98), undefined, /several runs were stopped.*98%/s],
    [stopped(98), "hand-0", /^Started/],
    [stopped(51), undefined, /^Started/],
    [{ takes: 0, summary: changed(5) }, FIRST, /outdated/],
    [{ takes: 0, summary: changed(0) }, FIRST, /^Started/],
  ])("after a stop at 51%% and then %j, naming %s, answers %s", async (later, stoppedRun, answer) => {
    const { replica } = await afterSlot(SYNCING, stopped(51, SYNC), ["Main", { skip_rds_sync: !later.state }, later]);
    const reply = await control(replica, "run", { ...request, ...(stoppedRun && { stoppedRun }) }).catch(
      (error) => error,
    );
    expect(reply.message).toMatch(answer);
  });

  test("is refused for a stop that the scheduler had not yet heard of", async () => {
    const { world, replica } = await afterSlot(NIGHTLY, stopped(51));
    world.start("Main", "just-now", "{}", stopped(98));
    await expect(control(replica, "run", { ...request, stoppedRun: FIRST })).rejects.toThrow("98%");
  });
});

test.each([
  [{ until: "2d" }, { entry: "nightly", until: "8s" }],
  [{ entry: "nightly" }, { until: "8s" }],
  [
    { entry: "nightly", until: "2d" },
    { entry: "nightly", until: "8s" },
  ],
])("the pause %j outlasts the later pause %j, and a resume ends both", async (long, short) => {
  const { world, replica, at, status } = await setUp(NIGHTLY);
  await control(replica, "pause", { ...long, reason: "long" });
  expect((await control(replica, "pause", { ...short, reason: "short" })).message).toContain("still holds");
  await at(SLOT);
  expect([world.names, status().entries[0]?.paused?.reason]).toEqual([[], "long"]);
  await control(replica, "resume", { entry: "nightly" });
  expect(status().verdict).toBe("ok");
});
