/** Ways in which the page could mislead someone on call, each tried in a browser. */
import { join } from "node:path";
import type { Page } from "playwright-core";
import { DAY, HOUR, MINUTE, SECOND } from "../../common/durations";
import { StoredFile } from "../../scheduler/adapters/stored-file";
import { control } from "../../scheduler/web/controls";
import { temporaryFolder } from "../pipeline/cli";
import { answer, audit, BY_SAM, DESKTOP, PHONE, PHONE_HEIGHT, shows, visit } from "./browser";
import { CRONTAB, failedNight, FIRST_SLOT, fortyNights, goodNight, GUARD_ERROR, LAST_NIGHT } from "./nights";
import { eventually, WAIT_LIMIT_MS } from "./processes";
import { type Ending, World } from "./world";

jest.setTimeout(2 * WAIT_LIMIT_MS);

const folder = temporaryFolder();
const DAMAGED = failedNight({ errorKind: "data", error: "A file is damaged." });
const UNSYNCED = { ...goodNight(1), summary: { ...goodNight(1).summary, sync: null } };
const losing = (share: string) => failedNight({ errorKind: "guard", error: GUARD_ERROR.replace("31.0", share) });
const click = (page: Page, name: string) => page.getByRole("button", { name, exact: true }).first().click();

/** A scheduler an hour before its first slot. `after` lets time pass, and returns the top of the page. */
async function onCall(crontab = CRONTAB, screen = DESKTOP) {
  const world = new World(crontab, FIRST_SLOT - HOUR);
  const replica = await world.replica();
  const { page, pass } = await visit({ world, replica }, screen);
  const after = async (duration: number) => {
    await pass(duration);
    await page.reload();
    return page.innerText("header");
  };
  const night = async (ending: Ending, wait = HOUR) => {
    world.endingOf = () => ending;
    await pass(wait);
    return after(HOUR);
  };
  return { world, replica, page, pass, after, night };
}

describe("the verdict", () => {
  test.each(["failed", "was paused"])(
    "says that no entry runs Main, after one that %s is commented out",
    async (fate) => {
      const { world, replica, page, after, night } = await onCall();
      if (fate === "was paused") await control(replica, "pause", { entry: "nightly", reason: "upgrade" });
      await night(DAMAGED);
      world.crontab = CRONTAB.replace("0 1", "# 0 1");
      world.start("Main", "by-hand", "{}", goodNight(1));
      expect(await after(HOUR)).toMatch(/^\W*degraded\s+No entry runs Main/i);
      if (fate === "failed") return;
      await audit(page, "lost-main");
      await click(page, "Dismiss");
      await answer(page, "deliveries start Main now", ...BY_SAM);
      await shows(page, "body", /^.{0,80}\bok\b.*Sam dismissed nightly/is);
    },
  );

  test.each(["by-hand", "nightly-20260901T061000Z-manual"])(
    "fails for a slot that caught up after %s",
    async (name) => {
      const { world, page, night } = await onCall();
      world.now = FIRST_SLOT + 10 * MINUTE;
      world.start("Main", name, '{"skip_rds_sync": false}', goodNight(1));
      expect(await night(DAMAGED)).toMatch(/failing\s+nightly failed.*damaged/is);
      expect(await page.innerText("#nightly dl")).toMatch(/^Last run\W*failed/i);
    },
  );

  test("fails while PostgreSQL is behind, although Main has since succeeded with no sync", async () => {
    const { world, page, after, night } = await onCall();
    await night(goodNight(0));
    const error = GUARD_ERROR.replaceAll("row_loss", "sync_changes");
    await night(failedNight({ errorKind: "guard", failedJob: "Sync-Iceberg-To-RDS", error }), DAY - HOUR);
    world.start("Main", "no-sync", "{}", UNSYNCED);
    expect(await after(HOUR)).toMatch(/failing\s+nightly failed.*gold has changed since.*PostgreSQL is still behind/is);
    await audit(page, "behind");
    world.start("Main", "with-sync", '{"skip_rds_sync": false}', goodNight(1));
    expect(await after(HOUR)).toMatch(/ok\s+nightly was mended/i);
  });

  test("does not take the rows that a guard held back for a change of gold", async () => {
    const { page, night } = await onCall();
    await night(goodNight(0));
    const tables = { orders: { rows: 9, inserted: 0, updated: 0, deleted: 1113 } };
    const stopped = { errorKind: "guard", failedJob: "Sync-Iceberg-To-RDS", error: GUARD_ERROR } as const;
    expect(await night(failedNight({ ...stopped, publication: "held", tables }), DAY - HOUR)).not.toMatch(
      /gold has changed/,
    );
    await page.locator("header a[href*='runs/']").first().click();
    await shows(page, "main", /Rows held, not published.*Gold: unchanged.*1,113.*PostgreSQL was not synced/is);
  });

  test("remembers a failure through a pause of many slots", async () => {
    const { replica, page, pass, night } = await onCall();
    await night(goodNight(0));
    await night(DAMAGED, DAY - HOUR);
    await control(replica, "pause", { reason: "upgrade" });
    await pass(35 * DAY);
    await page.reload();
    await click(page, "Resume all");
    await answer(page, "", ...BY_SAM);
    await shows(page, "header", /failing\s+nightly failed.*damaged/is);
  });

  test("has a retry as the next run", async () => {
    const { world, page, pass, after } = await onCall(CRONTAB.replace("deadline=4h", "retries=2"));
    world.endingOf = () => ({ takes: 0, state: "timed_out" });
    await pass(HOUR);
    expect(await after(10 * SECOND)).toMatch(/Next run\s+in 1m\s+nightly, attempt 3/);
    expect(await page.innerText("#nightly dl")).toMatch(/Next run\s+in 1m.*Next slot\s+in 23h 59m/s);
  });

  test("advises to put a deleted crontab back", async () => {
    const { replica, after } = await onCall();
    const file = new StoredFile(join(folder, "crontab"));
    Object.assign(replica.ports, { source: file });
    const header = await after(SECOND);
    expect(header).toMatch(/crontab does not exist.*Put the file back/s);
    expect(header).not.toContain("network");
  });

  test("cuts a long cause after a whole word", async () => {
    const { page, night } = await onCall();
    await night(failedNight({ error: "unreadable ".repeat(400) }));
    for (const cause of await page.locator("header pre").allTextContents())
      expect(cause).toMatch(/^(unreadable )+\.\.\.$/);
    expect(await page.locator("header pre").count()).toBe(2);
  });
});

describe("the controls", () => {
  test("refuse a force whose figures are out of date, and keep their buttons on a small screen", async () => {
    const { world, page, pass, night } = await onCall(CRONTAB, PHONE);
    const expectButtonsInView = async () => {
      const { y: top = NaN, height: room = NaN } = (await page.locator("dialog").boundingBox()) ?? {};
      for (const button of await page.locator("dialog button").all()) {
        const { y = NaN, height = NaN } = (await button.boundingBox()) ?? {};
        expect(y + height).toBeLessThan(Math.min(top + room, PHONE_HEIGHT));
      }
    };
    await night(losing("51.0"));
    await click(page, "Force row_loss once");
    expect(await page.innerText("dialog blockquote")).toContain("51.0%");
    await expectButtonsInView();
    await audit(page, "force");
    world.start("Main", "by-hand", "{}", losing("98.0"));
    await pass(HOUR);
    await answer(page, "intended", ...BY_SAM);
    await shows(page, "dialog [role=alert]", /Nothing was forced.*98\.0%/s);
    await expectButtonsInView();
    await audit(page, "force-refused");
    expect(world.names.at(-1)).toBe("by-hand");

    await click(page, "Cancel");
    await page.reload();
    await click(page, "Force row_loss once");
    expect(await page.innerText("dialog blockquote")).toContain("98.0%");
    await answer(page, "intended", "Sam");
    await shows(page, "[role=status]", /Started nightly-/);
  });

  test("read a pause's end in the page's zone, and refuse a far end or a name of spaces", async () => {
    const { world, page } = await onCall();
    await click(page, "Pause");
    expect(await page.innerText("dialog")).toContain("in America/Chicago");
    await answer(page, "upgrade", "9999-12-31T23:59:59-06:00", "   ", BY_SAM[1] ?? "");
    expect(await page.locator("dialog input:invalid").getAttribute("name")).toBe("actor");
    await page.fill("[name=actor]", "Sam");
    await page.keyboard.press("Enter");
    await shows(page, "dialog [role=alert]", /over 100 years away/);
    expect(world.stored.controls.size).toBe(0);
    await page.fill("[name=until]", "2027-01-02T12:00");
    await page.keyboard.press("Enter");
    await shows(page, "h1", /nightly is paused until Sat 2 Jan 2027 12:00 CST/);
    expect([...world.stored.controls.values()]).toMatchObject([{ endsAt: Date.parse("2027-01-02T18:00:00Z") }]);
  });

  test("keep the longer of two pauses", async () => {
    const { page, after } = await onCall();
    await click(page, "Pause");
    await page.keyboard.press("Escape");
    const stale = await page.context().newPage();
    await stale.goto(page.url());
    await click(stale, "Pause");
    await click(page, "Pause all");
    await answer(page, "freeze", "2d", ...BY_SAM);
    await shows(page, "h1", /is paused/);
    await answer(stale, "a moment", "8s", ...BY_SAM);
    await shows(stale, "[role=status]", /Sam's pause of every entry still holds until Thu 3 Sep/);
    expect(await after(2 * HOUR)).toMatch(/nightly is paused until Thu 3 Sep 2026 00:00 CDT.*Sam: freeze/s);
  });

  test("show that a slow daemon is busy, and answer each request", async () => {
    const { world, page } = await onCall();
    let release = (): void => undefined;
    const thawed = new Promise<void>((resolve) => (release = resolve));
    await page.route(/\/(run|pause)$/, (route) => thawed.then(() => route.continue()));
    await click(page, "Run now");
    await answer(page, "", ...BY_SAM);
    await shows(page, "dialog", /Waiting for the scheduler.*does not take it back/s);
    expect(await page.locator("dialog button").allInnerTexts()).toEqual(["Start the run", "Close"]);
    await page.keyboard.press("Enter");
    await audit(page, "busy");
    await click(page, "Close");
    await page.locator("#weekly").getByRole("button", { name: "Run now" }).click();
    await answer(page, "", ...BY_SAM);
    await click(page, "Close");
    await click(page, "Pause");
    await answer(page, "upgrade", "2d", ...BY_SAM);
    expect(await page.locator("[role=status] p", { hasText: "waiting for the scheduler" }).count()).toBe(3);
    release();
    await shows(page, "[role=status]", /Started nightly-.*Run weekly now: .*still running.*Paused nightly/s);
    await audit(page, "answered");
    expect([world.names.length, world.stored.controls.size]).toEqual([1, 2]);
  });
});

test("a chart's bar opens in a new tab, where a step has its usual range, also with a slash after the address", async () => {
  const { page, url } = await visit(await fortyNights({ ...goodNight(39), takes: HOUR }), DESKTOP);
  const opening = page.context().waitForEvent("page");
  await page
    .locator("#nightly figure g")
    .last()
    .click({ modifiers: ["ControlOrMeta"] });
  const tab = await opening;
  await eventually(() => expect([page.url(), tab.url()]).toEqual([`${url}/`, `${url}/runs/${LAST_NIGHT}`]));
  await tab.goto(`${url}/runs/${LAST_NIGHT}/`);
  await shows(tab, ".timeline", /Sync-Iceberg-To-RDS\s+13m 48s.*usually 2m \d+s to 4m \d+s\W+unusual/is);
  await audit(tab, "slow-steps");
  await tab.goto(`${url}/runs/${LAST_NIGHT}/steps`);
  await tab.getByRole("link", { name: "Status page" }).click();
  await shows(tab, "h1", /nightly succeeded/);
});
