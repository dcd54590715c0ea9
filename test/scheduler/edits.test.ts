import { DAY, HOUR } from "../../common/durations";
import { control } from "../../scheduler/web/controls";
import { statusOf } from "../../scheduler/web/status";
import { FIRST, NIGHTLY, NOON, setUp, SLOT } from "./two-replicas";
import { World } from "./world";

const JOB = "\n@yearly offices job:Ingest-PG-Reference-Tables";

function edit(world: World, crontab: string, at: (instant: number) => Promise<void>): Promise<void> {
  world.crontab = crontab;
  return at(world.now + HOUR);
}

describe("edits", () => {
  test.each([
    ["new times", "0 11 * * * nightly Main"],
    ["a new zone", `CRON_TZ=Atlantic/Azores\n${NIGHTLY}`],
  ])("%s bring no slots from the past", async (_, crontab) => {
    const { world, at } = await setUp("0 1 1 1 * nightly Main");
    world.crontab = crontab;
    await at(SLOT + HOUR);
    expect(world.runs).toEqual([]);
    await at(SLOT + DAY);
    expect(world.runs).toHaveLength(1);
  });

  test("other edits, and a file caught half saved, keep a slot that is due", async () => {
    const { world, replica } = await setUp(NIGHTLY);
    world.now = SLOT + HOUR;
    world.crontab = "";
    await replica.readCrontab();
    world.crontab = "# reworded\n00\t01 * jan-dec * nightly Main retries=1";
    await replica.readCrontab();
    await world.at(world.now, replica);
    expect(world.names).toEqual([FIRST]);
  });

  test("a slot that was waiting when its entry was removed is recorded", async () => {
    const { world, at, states } = await setUp(NIGHTLY);
    world.start("Main", "by-hand", "{}", { takes: DAY });
    await at(SLOT);
    world.crontab = "0 4 * * sun weekly Maintenance";
    await at(SLOT + HOUR);
    expect(states()).toEqual(["skipped"]);
  });

  test("a bad edit keeps the last good schedule across a restart, and is notified once", async () => {
    const { world, at } = await setUp(NIGHTLY);
    world.crontab = "\n0 24 * * * nightly Main";
    await at(NOON + HOUR);
    world.now = SLOT + 7 * DAY + HOUR;
    const restarted = await world.replica();
    await world.at(world.now, restarted);
    expect(world.names).toEqual(["nightly-20260609T010000Z-1"]);
    expect(statusOf(restarted, true)).toMatchObject({
      verdict: "failing",
      crontab: { problems: [{ line: 2, fix: "For midnight, write hour 0." }] },
    });
    world.crontab = NIGHTLY;
    await world.at(world.now, restarted);
    expect(world.subjects.filter((subject) => subject.includes("crontab"))).toEqual([
      "a crontab edit was refused",
      "the crontab is good again",
    ]);
  });

  const OTHER = "\n0 4 * * sun weekly Maintenance";
  const LOST_MAIN = { level: "degraded", what: "No entry runs Main any more" };

  test.each([
    ["commented out", `# ${NIGHTLY}${OTHER}`, [LOST_MAIN]],
    ["misspelt", `0 1 * * * nighty Main${OTHER}`, []],
  ])("a failing entry that is %s is notified once, and stays in view until Main succeeds", async (_, crontab, lost) => {
    const { world, at, status } = await setUp(NIGHTLY + OTHER);
    world.endingOf = () => ({ takes: 0, state: "failed", summary: { error: "no files", notified: true } });
    await at(SLOT);
    world.crontab = crontab;
    await at(SLOT + HOUR);
    expect(world.subjects).toEqual(["nightly left the crontab while it was failing"]);
    expect(status().reasons).toMatchObject([
      ...lost,
      { level: "degraded", what: "nightly failed, and is no longer in the crontab", why: "no files" },
    ]);
    world.start("Main", "by-hand", "{}", { takes: 0 });
    await at(SLOT + 2 * HOUR);
    expect(status().reasons).toMatchObject(lost);
  });

  test.each([
    ["before its first slot", NOON],
    ["after a success", SLOT],
  ])("the loss of Main's last entry %s stays in view, across a restart, until it is dismissed", async (_, instant) => {
    const { world, at } = await setUp(NIGHTLY + JOB);
    world.endingOf = () => ({ takes: 0 });
    await at(instant);
    await edit(world, JOB, at);
    world.now += 200 * DAY;
    const replica = await world.replica();
    const reasons = () => world.at(world.now, replica).then(() => statusOf(replica, true).reasons);
    expect(await reasons()).toMatchObject([LOST_MAIN]);
    await control(replica, "dismiss", { entry: "nightly", reason: "deliveries start Main now" });
    expect(await reasons()).toEqual([]);
    for (const crontab of [NIGHTLY + JOB, JOB]) await edit(world, crontab, (later) => world.at(later, replica));
    expect(await reasons()).toMatchObject([LOST_MAIN]);
  });

  test("a crontab that never ran Main is in order", async () => {
    expect((await setUp(OTHER)).status().verdict).toBe("ok");
  });

  test("an empty crontab fails the status and is notified; removing a healthy entry is not", async () => {
    const { world, at, status } = await setUp(NIGHTLY + OTHER);
    const verdicts = [];
    for (const crontab of [NIGHTLY, "", "# nothing", NIGHTLY]) {
      world.crontab = crontab;
      await at(world.now + HOUR);
      verdicts.push(status().verdict);
    }
    expect(verdicts).toEqual(["ok", "failing", "failing", "ok"]);
    expect(world.subjects).toEqual(["the crontab has no entries", "the crontab is good again"]);
  });

  test("with no good schedule a replica does not start; with an unreadable source it takes the ledger's", async () => {
    await expect(new World("0 24 * * * nightly Main", NOON).replica()).rejects.toThrow(
      /crontab:1: "nightly" has hour "24"/,
    );
    const { world } = await setUp(NIGHTLY);
    world.down.add("crontab");
    await world.at(SLOT, await world.replica());
    expect(world.names).toEqual([FIRST]);
  });
});

describe("controls", () => {
  test("a pause holds on every replica until its end, and its slots are neither caught up nor notified", async () => {
    const { world, replica, at, states, status } = await setUp(`${NIGHTLY} deadline=1m`);
    world.endingOf = () => ({ takes: 0 });
    await control(replica, "pause", { reason: "SAP upgrade", until: "14h", actor: "ops" });
    expect(status().entries[0]?.paused).toMatchObject({ reason: "SAP upgrade", until: "2026-06-02T02:00:00Z" });
    for (const instant of [SLOT + 2 * HOUR, SLOT + DAY]) await at(instant);
    expect([states(), world.subjects, status().verdict]).toEqual([["paused", "succeeded"], [], "ok"]);
  });

  test("one entry can be resumed while the rest stay paused", async () => {
    const { world, replica, at } = await setUp(`0 1 * * * weekly Maintenance\n${NIGHTLY}`);
    await control(replica, "pause", { reason: "freeze" });
    await control(replica, "resume", { entry: "nightly" });
    for (const instant of [SLOT, SLOT + HOUR]) await at(instant);
    expect(world.names).toEqual([FIRST]);
    expect(world.stored.controls.size).toBe(2);
  });

  test("resume says so when it ended no pause", async () => {
    const { replica, at } = await setUp(`0 1 * * * weekly Maintenance\n${NIGHTLY}`);
    const resume = async (entry?: string) => (await control(replica, "resume", entry ? { entry } : {})).message;
    expect(await resume()).toBe("Nothing was paused.");
    await control(replica, "pause", { entry: "weekly", reason: "freeze" });
    expect(await resume("nightly")).toBe("nightly was not paused.");
    expect([await resume(), await resume()]).toEqual(["Resumed every entry.", "Nothing was paused."]);
    await control(replica, "pause", { reason: "lunch", until: "1h" });
    expect(await resume("nightly")).toBe("Resumed nightly.");
    await at(NOON + HOUR);
    expect(await resume("weekly")).toBe("weekly was not paused.");
  });

  test("run now starts one run, refuses a second meanwhile, and leaves the slot alone", async () => {
    const { world, replica, at } = await setUp(NIGHTLY);
    expect(await control(replica, "run", { entry: "nightly" })).toMatchObject({ recorded: true });
    await expect(control(replica, "run", { entry: "nightly" })).rejects.toMatchObject({ status: 409 });
    await at(SLOT);
    expect(world.names).toEqual(["nightly-20260601T120000Z-manual", FIRST]);
  });
});
