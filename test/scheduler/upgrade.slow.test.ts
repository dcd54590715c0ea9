import { mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { HOUR, MINUTE } from "../../common/durations";
import { packagePath } from "../../common/paths";
import { FIRST_RELEASE } from "../deploy/first-release";
import { copyCommit } from "../deploy/project";
import { MIDNIGHT, root, setUp, slotName } from "./daemons";
import { failedNight, goodNight } from "./nights";
import { eventually, WAIT_LIMIT_MS } from "./processes";

jest.setTimeout(4 * WAIT_LIMIT_MS);

const RELEASES = [FIRST_RELEASE, "5c1144d"];

test.each(RELEASES)("the ledger of %s opens whole, and its replica overlaps with a new one", async (release) => {
  const folder = join(root, release);
  mkdirSync(folder);
  await copyCommit(release, folder);
  symlinkSync(packagePath("node_modules"), join(folder, "node_modules"));
  const crontab = '0 * * * * hourly Main {"skip_rds_sync": false}\n@yearly idle Main';
  const { clock, aws, start, query, states, reach } = await setUp(crontab, { ATHENAFARM_TOKEN: "sesame" });
  aws.world.endingOf = (name) => ({
    ...([2, 5].map(slotName).includes(name) ? failedNight() : goodNight(1)),
    takes: 0,
  });
  const post = (url: string, body: object) =>
    fetch(url, { method: "POST", headers: { authorization: "Bearer sesame" }, body: JSON.stringify(body) });
  const endedRuns = () => query("SELECT * FROM ledger.runs WHERE rank = 4 ORDER BY due_at");

  const old = await start([], join(folder, "bin", "athenafarm.js"));
  await post(`${old.url}/pause`, { entry: "idle", reason: "from before" });
  // There a short pause took the place of one with no end, which must not come back.
  for (const until of [undefined, "1s"]) await post(`${old.url}/pause`, { entry: "hourly", reason: "replaced", until });
  for (const hour of [1, 2]) await reach(hour);
  await eventually(async () => expect(await endedRuns()).toHaveLength(2));
  const history = await endedRuns();

  const current = await start();
  expect((await current.status()).entries).toMatchObject([
    { lastRun: { name: slotName(2), state: "failed" }, lastSuccess: expect.any(String), paused: null },
    { paused: { reason: "from before" } },
  ]);
  expect(await (await fetch(`${current.url}/runs/${slotName(1)}`)).text()).toMatch(/hourly succeeded.*1,247/s);
  expect((await current.status()).verdict).toBe("failing");
  for (const hour of [3, 4]) await reach(hour);
  await eventually(async () => expect((await current.status()).reasons).toMatchObject([{ what: "idle is paused" }]));

  // The old replica reads what only the new one wrote: a guard's force, and a run that passed it.
  old.signal("SIGSTOP");
  await reach(5);
  await eventually(async () => expect((await current.status()).reasons[0]?.offer?.force).toEqual(["row_loss"]));
  clock.set(MIDNIGHT + 5 * HOUR + MINUTE);
  await post(`${current.url}/run`, { entry: "hourly", force: ["row_loss"], reason: "intended", actor: "Sam" });
  await eventually(async () => expect(await endedRuns()).toHaveLength(6));
  old.signal("SIGCONT");
  await eventually(async () =>
    expect(await old.status()).toMatchObject({
      ledger: "up",
      controls: [{ reason: "Forced row_loss: intended" }, {}, {}, {}],
    }),
  );
  await reach(6);
  expect(await old.end("SIGTERM")).toBe(0);
  await reach(7);

  const [good, bad] = ["succeeded", "failed"];
  await eventually(async () => expect(await states()).toEqual([good, bad, good, good, bad, good, good, good]));
  expect(aws.world.names.filter((name) => !name.endsWith("-manual"))).toEqual([1, 2, 3, 4, 5, 6, 7].map(slotName));
  expect((await endedRuns()).slice(0, 2)).toEqual(history);
});
