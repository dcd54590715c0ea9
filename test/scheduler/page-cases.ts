/** What someone on call does with the page, by keyboard. The quick suite and the slow one run it on different screens. */
import { HOUR, MINUTE } from "../../common/durations";
import { answer, audit, BY_SAM, hasFocus, PHONE_HEIGHT, press, type Screen, shows, visit } from "./browser";
import { CRONTAB, failedNight, fortyNights, goodNight, GUARD_ERROR, PRODUCER, TOKEN } from "./nights";

export function readingCases(screen: Screen): void {
  test("a healthy page has trends and the coming week, and an earlier run has its rows, rejects and steps", async () => {
    const { page } = await visit(await fortyNights(), screen);
    expect(await page.innerText("header")).toMatch(
      /nightly succeeded 6h 44m ago.*PostgreSQL synced\s+6h 44m ago.*Next run\s+in 16h 59m/s,
    );
    const rows = page.locator("#nightly figure", { hasText: "Rows changed" });
    const marks = ["g", "g.failed", "g.paused", "g.unusual"].map((selector) => rows.locator(selector).count());
    expect(await Promise.all(marks)).toEqual([30, 1, 1, 1]);
    expect(await rows.locator("svg > text").allTextContents()).toEqual(["0", "2K", "4K", "11 Sep", "10 Oct"]);
    expect(await page.innerText(".week")).toMatch(
      /^Sun 11 Oct\s+01:00 nightly\s+04:00 weekly\s+Mon 12 Oct.*Sat 17 Oct\s+01:00 nightly$/s,
    );
    await audit(page, "healthy");

    await press(page, rows.getByRole("link", { name: /^4 Oct: 3,770/ }));
    await shows(page, "header", /Rows changed\s+3,770\s+unusual\s+usually [\d,]+ to 1,\d{3}/);
    expect(await page.innerText(".timeline")).toMatch(/Sync-Iceberg-To-RDS\s+3m 47s\s+succeeded/);
    expect(await page.innerText("main")).toMatch(
      /unknown_office.*198.*\d+ to \d+.*region_is_named\s+passed.*PostgreSQL was synced/s,
    );
    await audit(page, "run");
  });

  test("a long cause leaves the verdict, the last sync and the next run on the first screen, and stays text", async () => {
    const error = `<img src="x"><b>${"long".repeat(60)}\n${"  at a frame of the stack\n".repeat(50)}`;
    const { page } = await visit(await fortyNights(failedNight({ error })), screen);
    for (const part of ["h1", "header dl", "header .advice p"]) {
      const { y = NaN, height = NaN } = (await page.locator(part).first().boundingBox()) ?? {};
      expect(y + height).toBeLessThan(PHONE_HEIGHT);
    }
    await audit(page, "long-cause");
    await press(page, page.getByText("The whole cause"));
    expect([await page.innerText("header details pre"), await page.locator("img").count()]).toEqual([error, 0]);
  });

  test("a failure leads to its step, and with the token to the end of its log", async () => {
    const { page } = await visit(await fortyNights(failedNight()), screen);
    await press(page, page.getByRole("link", { name: "Steps and log" }));
    await shows(page, ".timeline .failed", /Transform-Tract-Producer-Year/);
    expect(await page.content()).not.toContain(PRODUCER);
    await press(page, page.getByRole("button", { name: "Show the log" }));
    await answer(page, "guess");
    await shows(page, "dialog", /not the scheduler's token/);
    await answer(page, TOKEN);
    await shows(page, ".log", new RegExp(`ERROR at <b>${PRODUCER}</b>$`));
    await audit(page, "failed-run");
  });
}

export function liveCases(screen: Screen): void {
  test("a check's sample needs the token, and every entry can be paused and resumed at once", async () => {
    const { page, pass } = await visit(await fortyNights(), screen, "runs/nightly-20261008T060000Z-1");
    await press(page, page.getByRole("button", { name: "Show sample rows" }));
    await answer(page, TOKEN);
    await shows(page, "main", new RegExp(`1 warning.*farm_has_one_operator\\s+warning.*${PRODUCER}`, "s"));
    await audit(page, "warned-run");
    await press(page, page.getByRole("link", { name: "Status page" }));
    await press(page, page.getByRole("button", { name: "Pause all" }));
    await answer(page, "freeze", "8d", "Sam");
    await shows(page, "header", /nightly is paused.*weekly is paused/s);
    await pass(MINUTE);
    await press(page, page.getByRole("button", { name: "Resume all" }));
    await answer(page);
    await shows(page, "h1", /nightly succeeded/);
  });

  test("a run shows its step and a moving clock, while the history stays open and keeps the focus", async () => {
    const { page, world, pass } = await visit(await fortyNights(), screen);
    await press(page, page.locator("#nightly summary"));
    await page.keyboard.press("Tab");
    const focused = page.locator("#nightly details a", { hasText: "Wed 7 Oct" });
    await pass(17 * HOUR);
    await pass(8 * MINUTE);
    await shows(page, ".timeline", /Transform-Tract-Producer-Year\s+.*\s+running/);
    // The scheduler's clock stands still here, so only the script can have moved this one.
    await shows(page, "h2:has-text('is running')", /nightly is running: 8m \ds/);
    await audit(page, "running");
    await pass(HOUR);
    await shows(page, "h1", /nightly succeeded 5\dm/);
    expect([await hasFocus(focused), await focused.isVisible()]).toEqual([true, true]);
    expect(world.names.at(-1)).toBe("nightly-20261011T060000Z-1");
  });

  test("no edit of the crontab turns a failure green, and a run by hand does", async () => {
    const { page, world, pass } = await visit(await fortyNights(failedNight()), screen);
    const edits = [
      [
        CRONTAB.replace("0 1", "# 0 1"),
        /degraded\s+No entry runs Main.*nightly failed, and is no longer in the crontab.*would lose/is,
      ],
      ["", /failing\s+The crontab has no entries/i],
      ["farm,tract\n".repeat(500_000), /past the limit of 256 KiB/],
      ["farm,tract\n".repeat(50), /20 more problems/],
    ] as const;
    for (const [crontab, notice] of edits) {
      world.crontab = crontab;
      await pass(MINUTE);
      await shows(page, "header", notice);
    }
    await audit(page, "bad-edit");
    world.crontab = CRONTAB;
    world.start("Main", "by-hand", "{}", goodNight(40));
    await pass(HOUR);
    await shows(page, "header", /ok\s+nightly was mended by a later run.*PostgreSQL synced\s+45m 35s ago/is);
  });
}

export function controlCases(screen: Screen): void {
  test("pause, resume and run now each ask first, and are recorded", async () => {
    const { page, world, pass } = await visit(await fortyNights(), screen);
    const button = (name: string) => page.locator("#nightly").getByRole("button", { name });
    const executions = world.names.length;
    await press(page, button("Pause"));
    await audit(page, "pause");
    await answer(page, "SAP upgrade", "soon", ...BY_SAM);
    await shows(page, "dialog", /"until" is "soon"/);
    await page.keyboard.press("Escape");
    expect(world.stored.controls.size).toBe(0);

    await press(page, button("Pause"));
    await answer(page, "SAP upgrade", "2d", ...BY_SAM);
    await shows(
      page,
      "header",
      /nightly is paused until Mon 12 Oct 2026 08:00 CDT.*weekly, Sun 11 Oct.*Sam: SAP upgrade/s,
    );
    expect(await page.locator(".week .paused").count()).toBe(2);
    expect(await hasFocus(button("Resume"))).toBe(true);
    await pass(MINUTE);
    await press(page, button("Resume"));
    await answer(page);
    await shows(page, "[role=status]", /Resumed nightly/);

    await pass(MINUTE);
    await press(page, button("Run now"));
    expect(world.names).toHaveLength(executions);
    await answer(page);
    await shows(page, "h1", /nightly is running/);
    expect(await page.innerText(".events")).toMatch(
      /Sam ran nightly.*Sam resumed nightly.*Sam paused nightly \(SAP upgrade\)/s,
    );
    expect(world.names).toHaveLength(executions + 1);
  });

  test("a guard's figures are shown, and it can be forced for one run, with who and why", async () => {
    const { page, world, pass } = await visit(await fortyNights(failedNight()), screen);
    const inputs = () =>
      [...world.executions.values()].filter(({ machine }) => machine === "Main").map(({ input }) => JSON.parse(input));
    await audit(page, "guard");
    await press(page, page.getByRole("button", { name: "Force row_loss once" }));
    expect(await page.innerText("dialog blockquote")).toBe(GUARD_ERROR);
    await audit(page, "force");
    await answer(page, "SAP purged closed farms", ...BY_SAM);
    await shows(page, "[role=status]", /Started nightly-/);
    await press(page, page.getByRole("link", { name: "Follow this run" }));
    await shows(page, "header", /Started by Sam \(Forced row_loss: SAP purged closed farms\)/);
    await pass(17 * HOUR);
    expect(inputs().slice(-2)).toEqual([{ skip_rds_sync: false, force: ["row_loss"] }, { skip_rds_sync: false }]);
  });
}
