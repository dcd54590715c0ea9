import { DateTime } from "luxon";
import { DAY, HOUR, MINUTE, SECOND } from "../../common/durations";
import type { Replica } from "../../scheduler/replica";
import { type FakeExecution, type Part, runLoopOnce, World } from "./world";

const START = Date.parse("2026-01-01T00:07:30Z");
const END = START + 365 * DAY;
const ZONE = "America/Chicago";
const PARTS: readonly Part[] = ["ledger", "start", "list", "describe", "crontab", "webhook"];

const crontabWith = (minute: number): string => `CRON_TZ=${ZONE}
30 1 * * *          nightly  Main          retries=2 deadline=3h
30 2 * * sun        weekly   Maintenance   catchup=1h
15 */8 * * *        mirror   job:Ingest-PG-CDC-Targets overlap=skip
${minute} 12 * * *  edited   Main`;

/** Park and Miller's generator. */
export function randomFrom(seed: number): () => number {
  let state = seed;
  return () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
}

const nameOf = (entry: string, slot: number): string =>
  `${entry}-${DateTime.fromMillis(slot, { zone: "utc" }).toFormat("yyyyMMdd'T'HHmmss'Z'")}-1`;

/** From luxon alone, so that the scheduler's calendar does not check itself. */
function slotsAt(hours: readonly number[], minute: number, from: number, to: number, weekday?: number): number[] {
  const days = Array.from({ length: 368 }, (_, day) =>
    DateTime.fromMillis(START, { zone: ZONE }).startOf("day").plus({ days: day }),
  );
  return days
    .filter((day) => day.weekday === (weekday ?? day.weekday))
    .flatMap((day) =>
      hours.map((hour) => {
        const time = day.set({ hour, minute });
        return (time.hour === hour ? time : time.startOf("hour")).toMillis();
      }),
    )
    .filter((slot) => slot > from && slot <= to);
}

class Year {
  readonly world = new World(crontabWith(0), START);
  readonly counts = { crashes: 0, lostReplies: 0, outages: 0, badEdits: 0 };
  /** When the entry "edited" had which minute. */
  readonly edits = [{ minute: 0, from: START }];
  private readonly hosts: { replica?: Replica }[] = [{}, {}, {}];
  private readonly outages = new Map<Part | "hosts", number>();
  private minute = 0;
  private areFaultsOff = false;

  constructor(private readonly random: () => number) {
    const states = ["succeeded", "succeeded", "succeeded", "succeeded", "failed", "timed_out", "aborted"] as const;
    this.world.endingOf = () => ({
      takes: random() < 0.05 ? random() * 20 * HOUR : random() * HOUR,
      state: this.pick(states),
    });
  }

  async simulate(): Promise<void> {
    const { world, random } = this;
    await this.withoutFaults(() => undefined);
    while (world.now < END) {
      world.now += Math.round(random() < 0.3 ? random() * MINUTE : random() * 3 * HOUR);
      if (random() < 0.005) world.now -= 2 * HOUR;
      if (random() < 0.01) world.start("Main", `by-hand-${world.now}`);
      if (random() < 0.01)
        world.crontab = `${crontabWith(this.minute)}\n0 ${24 + this.counts.badEdits++} * * * bad Main`;
      if (random() < 0.005) await this.edit();
      this.updateOutages();
      await this.tick();
    }
    world.now += 3 * HOUR;
    world.endingOf = () => ({ takes: 0 });
    // Long enough for every run to end, and every wait behind it.
    for (let hour = 0; hour < 30; hour++) await this.withoutFaults(() => (world.now += HOUR));
  }

  private pick<T>(choices: readonly T[]): T {
    return choices[Math.floor(this.random() * choices.length)] as T;
  }

  /** An edit counts from when it is first seen. With the faults off, that is an instant which the test knows. */
  private async edit(): Promise<void> {
    const minute = (this.minute = (this.minute + 7) % 60);
    await this.withoutFaults(() => (this.world.now += 2 * HOUR));
    this.edits.push({ minute, from: this.world.now });
    await this.withoutFaults(() => (this.world.crontab = crontabWith(minute)));
  }

  private async withoutFaults(change: () => unknown): Promise<void> {
    this.areFaultsOff = true;
    this.outages.clear();
    this.world.down.clear();
    change();
    for (let round = 0; round < 3; round++) await this.tick();
    this.areFaultsOff = false;
  }

  private updateOutages(): void {
    const { world, random } = this;
    if (random() < 0.03) {
      this.outages.set(this.pick([...PARTS, "ledger", "hosts"]), world.now + random() ** 2 * 3 * DAY);
      this.counts.outages++;
    }
    for (const [part, until] of this.outages) if (until < world.now) this.outages.delete(part);
    for (const part of PARTS) world.down[this.outages.has(part) ? "add" : "delete"](part);
  }

  private async tick(): Promise<void> {
    if (this.outages.has("hosts")) return this.hosts.forEach((host) => (host.replica = undefined));
    await Promise.all(
      this.hosts.map(async (host, index) => {
        if (!host.replica && (this.areFaultsOff || this.random() < 0.3)) await this.boot(host, index * 0.4 * SECOND);
        const isFrozen = !this.areFaultsOff && this.random() < 0.1;
        if (host.replica && !isFrozen) await runLoopOnce(host.replica);
      }),
    );
  }

  /** A crash comes at any call, before or after its effect. What the dead replica still attempts reaches nothing. */
  private async boot(host: { replica?: Replica }, skew: number): Promise<void> {
    let isDead = false;
    const fault = (part: Part, when: "before" | "after"): void => {
      const chance = this.areFaultsOff ? 1 : this.random();
      if (!isDead && chance < (part === "start" ? 0.04 : 0.0003)) {
        [isDead, host.replica] = [true, undefined];
        this.counts.crashes++;
      }
      if (isDead) throw new Error("killed");
      if (chance > (part === "start" ? 0.2 : 0.01)) return;
      if (part === "start" && when === "after") this.counts.lostReplies++;
      throw new Error(when === "before" ? "throttled" : "reply lost");
    };
    const replica = await this.world.replica(fault, skew).catch(() => undefined);
    host.replica = isDead ? undefined : replica;
  }
}

/** Simulates a year with three replicas, then compares the ledger with the calendar and the executions. */
export async function checkYear(seed: number): Promise<void> {
  const year = new Year(randomFrom(seed));
  await year.simulate();
  const { world, edits, counts } = year;
  const end = world.now;
  const expected = [
    ...slotsAt([1], 30, START, end).map((slot) => nameOf("nightly", slot)),
    ...slotsAt([2], 30, START, end, 7).map((slot) => nameOf("weekly", slot)),
    ...slotsAt([0, 8, 16], 15, START, end).map((slot) => nameOf("mirror", slot)),
    ...edits.flatMap(({ minute, from }, index) =>
      slotsAt([12], minute, from, edits[index + 1]?.from ?? end).map((slot) => nameOf("edited", slot)),
    ),
  ];

  // The ledger has exactly one first attempt for each slot.
  const own = world.runs.filter((run) => run.trigger === "slot");
  expect(
    own
      .filter((run) => run.attempt === 1)
      .map((run) => run.name)
      .sort(),
  ).toEqual(expected.sort());

  // It says "started" of exactly the executions that exist, and knows how each ended.
  const executions = [...world.executions.values()].filter(({ name }) => !name.startsWith("by-hand"));
  const started = own.filter((run) => run.startedAt !== undefined);
  expect(Object.fromEntries(started.map((run) => [run.name, run.state]))).toEqual(
    Object.fromEntries(executions.map((execution) => [execution.name, world.view(execution).state])),
  );

  // A slot's only other executions are retries, each after the attempt before it had failed.
  for (const run of started.filter(({ attempt }) => attempt > 1)) {
    const before = world.executions.get(run.name.replace(/\d+$/, String(run.attempt - 1))) as FakeExecution;
    expect([run.series, run.attempt <= 3, before.state]).toEqual([
      "nightly",
      true,
      expect.stringMatching(/failed|timed_out/),
    ]);
    expect(world.executions.get(run.name)?.startedAt).toBeGreaterThan(before.startedAt + before.takes);
  }

  // The year had many faults of each kind, and most slots still ran.
  expect(Math.min(counts.crashes, counts.lostReplies, counts.outages)).toBeGreaterThan(100);
  expect(Math.min(counts.badEdits, edits.length)).toBeGreaterThan(15);
  expect(new Set(own.map((run) => run.state))).toEqual(
    new Set(["succeeded", "failed", "timed_out", "aborted", "missed", "skipped"]),
  );
  expect(started.filter(({ attempt }) => attempt === 1).length).toBeGreaterThan(0.7 * expected.length);
}
