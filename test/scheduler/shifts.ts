/** A random stretch of a scheduler's life: slots, failures, pauses, edits, freezes, restarts and runs by hand. */
import { HOUR, MINUTE } from "../../common/durations";
import type { MachineName } from "../../common/pipeline/input";
import { control } from "../../scheduler/web/controls";
import type { Verdict } from "../../scheduler/web/reason";
import { statusOf } from "../../scheduler/web/status";
import { type Event, eventOf, faultsOf, piecesOf } from "./verdict-model";
import { type Ending, World } from "./world";
import { randomFrom } from "./year";

const SYNC = "Sync-Iceberg-To-RDS";
const SYNCING = '0 * * * * nightly Main retries=1 {"skip_rds_sync": false}';
const MAIN_LINES = [SYNCING, SYNCING, "0 * * * * nightly Main", "0 * * * * renamed Main", `# ${SYNCING}`];
const OTHER_LINES = "\n0 */3 * * * weekly Maintenance\n0 */2 * * * offices job:Ingest-PG-Reference-Tables";
const BY_HAND: readonly (readonly [MachineName, object])[] = [
  ["Main", {}],
  ["Main", { skip_rds_sync: false }],
  ["Main", { as_of: "2020-01-01" }],
  ["Maintenance", {}],
  ["Job", { job: SYNC }],
  ["Job", { job: "Ingest-PG-Reference-Tables" }],
];

export interface Sighting {
  readonly action: string;
  readonly verdict: Verdict;
  readonly reasons: readonly string[];
  /** By the model. */
  readonly faults: readonly string[];
}

export async function randomShift(seed: number, start: number) {
  const random = randomFrom(seed * 7919 + 104_729);
  const pick = <T>(choices: readonly T[]): T => choices[Math.floor(random() * choices.length)] as T;
  const world = new World(SYNCING + OTHER_LINES, start + MINUTE);
  let replica = await world.replica();
  let failureShare = 0.2;
  const missed = new Map<string, Event>();
  const sightings: Sighting[] = [];

  const ending = (machine: string, input: object): Ending => {
    const pieces = piecesOf(machine, input);
    const tables = pieces.includes("gold") ? { gold: { inserted: 0, updated: pick([0, 9]), deleted: 0 } } : undefined;
    const idle = { gold: { inserted: 0, updated: 0, deleted: 0 } };
    if (pieces.length === 0 || random() >= failureShare) return { takes: 0, summary: { tables: tables ?? idle } };
    if (pieces.includes("sync") && random() < 0.5)
      return { takes: 0, state: "failed", summary: { failedJob: SYNC, errorKind: "guard" } };
    return { takes: 0, state: pick(["failed", "timed_out", "aborted"] as const) };
  };
  const lineOf = (name: string): [string, object] => {
    if (name.startsWith("weekly")) return ["Maintenance", {}];
    if (name.startsWith("offices")) return ["Job", {}];
    return ["Main", world.crontab.startsWith(SYNCING) ? { skip_rds_sync: false } : {}];
  };
  world.endingOf = (name) => ending(...lineOf(name));

  /** The second round lets a retry start. */
  async function look(action: string, after = MINUTE): Promise<void> {
    for (const wait of [after, MINUTE]) await world.at(world.now + wait, replica);
    for (const { name, dueAt } of world.runs.filter(({ name, state }) => state === "missed" && !missed.has(name)))
      missed.set(name, { at: dueAt, does: [], leavesUndone: piecesOf(...lineOf(name)) });
    const faults = faultsOf([...[...world.executions.values()].map(eventOf), ...missed.values()], world.crontab);
    const { verdict, reasons } = statusOf(replica, true);
    sightings.push({ action, verdict, faults, reasons: reasons.map(({ what }) => what) });
  }
  const byHand = ([machine, input] = pick(BY_HAND)): void => {
    world.start(machine, `hand-${(world.now += 1000)}`, JSON.stringify(input), ending(machine, input));
  };
  const someEntry = (): string => pick(replica.schedule.entries).name;
  const actions: Record<string, () => Promise<unknown> | unknown> = {
    byHand,
    unsynced: () => byHand(["Main", {}]),
    hour: () => (world.now += HOUR),
    weather: () => (failureShare = pick([0, 0, 0.2, 0.9])),
    runNow: () => control(replica, "run", { entry: someEntry() }),
    pause: () => control(replica, "pause", { entry: someEntry(), reason: "x", until: pick(["1h", "3h"]) }),
    resume: () => control(replica, "resume", {}),
    restart: async () => (replica = await world.replica()),
    freeze: () => ((world.now += pick([1, 1, 3]) * HOUR), byHand()),
    async edit() {
      // Runs and slots are judged by the line that they were due under, so no slot or retry may be pending.
      world.now = Math.ceil(world.now / HOUR) * HOUR;
      await look("before an edit");
      world.crontab = pick(MAIN_LINES) + OTHER_LINES;
    },
    async longPause() {
      await control(replica, "pause", { reason: "x" });
      await look("paused", 33 * HOUR);
      await control(replica, "resume", {});
    },
    async crowd() {
      // These push every earlier run by hand out of the replica's memory.
      for (let runs = 0; runs < 32; runs++)
        world.start("Main", `hand-${(world.now += 1000)}`, '{"as_of":"2020-01-01"}', ending("Main", { as_of: "2020" }));
    },
  };
  const weighted = [...Object.keys(actions), "hour", "hour", "hour", "byHand", "unsynced"];
  for (let step = 0; step < 40; step++) {
    const action = pick(weighted);
    await actions[action]?.();
    await look(action);
  }
  return { world, replica, sightings };
}
