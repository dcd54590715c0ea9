import { HOUR, MINUTE } from "../../common/durations";
import { parseInput } from "../../common/pipeline/input";
import { createApp } from "../../scheduler/web/app";
import { StatusCache } from "../../scheduler/web/status-cache";
import {
  appOf,
  CRONTAB,
  failedNight,
  FIRST_SLOT,
  fortyNights,
  GUARD_ERROR,
  LAST_NIGHT,
  PRODUCER,
  TOKEN,
} from "./nights";
import { World } from "./world";

const WITH_TOKEN = { authorization: `Bearer ${TOKEN}` };

test("a stopped loop fails the health check and the status", async () => {
  const app = createApp(new StatusCache(await new World(CRONTAB, FIRST_SLOT).replica(), () => false));
  expect([(await app.request("/healthz")).status, (await app.request("/status")).status]).toEqual([503, 503]);
});

test.each([
  ["/pause", "{}", 400, /needs a "reason"/],
  ["/pause", '{"reason": "x", "until": "2020-01-01"}', 400, /future/],
  ["/pause", '{"reason": "x", "entry": 1}', 400, /"entry" must be/],
  ["/pause", '{"reason": "x", "name": "nightly"}', 400, /"name" is unknown/],
  ["/pause", '{"reason": "x", "until": "9999-12-31T23:59:59-06:00"}', 400, /leave it out/],
  ["/pause", '{"reason": "x", "until": "999999d"}', 400, /leave it out/],
  ["/pause", '{"reason": "x", "actor": " \\u200b"}', 400, /"actor" must be/],
  ["/dismiss", '{"entry": "nightly"}', 400, /give a "reason"/],
  ["/dismiss", '{"entry": "nightly", "reason": "x"}', 409, /nothing can be/],
  ["/run", '{"entry": "nightly", "stoppedRun": "x"}', 400, /only with "force"/],
  ["/resume", "[", 400, /JSON object/],
  ["/run", "", 400, /Name an entry/],
  ["/run", '{"entry": "nope"}', 404, /nightly, weekly/],
  ["/run", '{"entry": "nightly", "force": true}', 400, /list of guards/],
  ["/run", '{"entry": "nightly", "force": ["row_loss"], "actor": "Sam"}', 400, /give a "reason"/],
  ["/run", '{"entry": "nightly", "force": ["row_loss"], "actor": "Sam", "reason": "x"}', 409, /not held up by a guard/],
])("POST %s %s is refused, and changes nothing", async (path, body, status, message) => {
  const world = new World(CRONTAB, FIRST_SLOT);
  const replica = await world.replica();
  const app = appOf(replica).app;
  const response = await app.request(path, { method: "POST", headers: WITH_TOKEN, body });
  expect([response.status, await response.json()]).toEqual([status, { error: expect.stringMatching(message) }]);
  expect([world.names, replica.cache.all("controls")]).toEqual([[], []]);
});

test.each([
  [{ origin: "https://other.example", host: "scheduler" }, 403],
  [{ origin: "null", host: "scheduler" }, 403],
  [{ "sec-fetch-site": "same-site" }, 403],
  [{ origin: "http://scheduler", host: "scheduler" }, 200],
  [{ origin: "https://proxy", host: "scheduler", "sec-fetch-site": "same-origin" }, 200],
])("a control with the token and the headers %j gets status %i", async (headers, status) => {
  const { app } = appOf(await new World(CRONTAB, FIRST_SLOT).replica());
  const response = await app.request("/resume", { method: "POST", headers: { ...WITH_TOKEN, ...headers } });
  expect([response.status, response.headers.get("access-control-allow-origin")]).toEqual([status, null]);
});

test("only the guard that stopped the last run can be forced, and only until a run has passed it", async () => {
  const { world, replica } = await fortyNights(failedNight());
  const force = async (name: string) => {
    const body = JSON.stringify({ entry: "nightly", force: [name], actor: "Sam", reason: "intended" });
    const { status } = await appOf(replica).app.request("/run", { method: "POST", headers: WITH_TOKEN, body });
    await world.at(world.now + HOUR, replica);
    return status;
  };
  expect([await force("sync_changes"), await force("row_loss"), await force("row_loss")]).toEqual([409, 200, 409]);
});

test("of two requests at once for runs that exclude each other, one is refused", async () => {
  const world = new World(CRONTAB, FIRST_SLOT - HOUR);
  const { app } = appOf(await world.replica());
  const run = async (entry: string) =>
    (await app.request("/run", { method: "POST", headers: WITH_TOKEN, body: JSON.stringify({ entry }) })).status;
  expect([await Promise.all(["nightly", "weekly"].map(run)), world.names.length]).toEqual([[200, 409], 1]);
});

test.each(["blanked_values", "delivery_order", "rolled_back", "outside_write", "foreign_rows"])(
  "the page offers to force the guard %s, and the run gets it",
  async (guard) => {
    const world = new World(CRONTAB, FIRST_SLOT - HOUR);
    const replica = await world.replica();
    world.endingOf = () => failedNight({ errorKind: "guard", error: GUARD_ERROR.replaceAll("row_loss", guard) });
    for (const hours of [0, 1]) await world.at(FIRST_SLOT + hours * HOUR + 100, replica);
    const { app } = appOf(replica);
    expect(await (await app.request("/")).text()).toContain(`Force ${guard} once`);

    const start = jest.spyOn(replica.ports.executor, "start");
    const body = JSON.stringify({ entry: "nightly", force: [guard], actor: "Sam", reason: "intended" });
    expect((await app.request("/run", { method: "POST", headers: WITH_TOKEN, body })).status).toBe(200);
    expect(parseInput("Main", JSON.parse(start.mock.calls[0]?.[2] ?? "")).force).toEqual([guard]);
  },
);

test("a run is JSON too, with its log and samples behind the token", async () => {
  const { app } = appOf((await fortyNights(failedNight())).replica);
  expect(await (await app.request(`/runs/${LAST_NIGHT}.json`)).json()).toMatchObject({
    state: "failed",
    failedStep: "Transform-Tract-Producer-Year",
    input: { skip_rds_sync: false },
    steps: expect.arrayContaining([expect.objectContaining({ state: "failed", seconds: 178.2 })]),
    next: { offer: { force: ["row_loss"] } },
  });
  const warned = "/runs/nightly-20261008T060000Z-1";
  const holdsData = async (path: string, headers = {}) =>
    (await (await app.request(path, { headers })).text()).includes(PRODUCER);
  for (const path of [`/runs/${LAST_NIGHT}/log`, `${warned}/samples`]) {
    expect([await holdsData(path), await holdsData(path, WITH_TOKEN)]).toEqual([false, true]);
  }
  for (const path of ["/", "/status", warned, `${warned}.json`]) expect(await holdsData(path)).toBe(false);
});

test("a run's address lasts beyond the runs in memory, and tells apart names that recur", async () => {
  const { world, replica } = await fortyNights();
  world.start("Job", "é 100%.json", "{}", { takes: 0, state: "failed" });
  await world.at(world.now + MINUTE, replica);
  const { app, statusCache } = appOf(replica);
  const heading = async (path: string) => {
    const response = await app.request(`/${path}`);
    return [response.status, /<h1>(.*)<\/h1>/.exec(await response.text())?.[1]];
  };
  const { page = "" } = statusCache.read().status.otherRuns[0] ?? {};
  expect(replica.cache.get("runs", "nightly-20260901T060000Z-1")).toBeUndefined();
  expect(await heading("runs/nightly-20260901T060000Z-1")).toEqual([200, "nightly succeeded"]);
  expect(await heading("runs/nightly-20260929T060000Z-1")).toEqual([200, "nightly was missed"]);
  expect(await heading(page)).toEqual([200, "Job é 100%.json failed"]);
  expect(await heading(page.replace("=Job", "=Main"))).toMatchObject([404, undefined]);
  expect(await heading("runs/<i>")).toEqual([404, "No run &lt;i&gt; is on record"]);
});

test("without a token the page has no controls, and with a thousand entries it stays small", async () => {
  const crontab = Array.from({ length: 1000 }, (_, index) => `* * * * * e${index} Main`).join("\n");
  const { app } = appOf(await new World(crontab, FIRST_SLOT).replica(), null);
  const text = await (await app.request("/?entry=e999")).text();
  expect([text.includes("<button"), text.includes('id="e999"'), text.includes("first of 1,440")]).toEqual([
    false,
    true,
    true,
  ]);
  expect(text.length).toBeLessThan(300_000);
});
