import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { MINUTE } from "../../common/durations";
import { type Postgres, startPostgres } from "../../local/setup/postgres";
import { temporaryFolder } from "../pipeline/cli";
import { audit, DESKTOP, open, PHONE, type Screen, shows } from "./browser";
import { controlCases, liveCases, readingCases } from "./page-cases";
import { CLI, startDaemon, WAIT_LIMIT_MS } from "./processes";

jest.setTimeout(2 * WAIT_LIMIT_MS);

const SCREENS: Screen[] = [DESKTOP, PHONE, { ...DESKTOP, colorScheme: "dark" }, { ...PHONE, colorScheme: "light" }];
const folder = temporaryFolder();
let postgres: Postgres;
beforeAll(async () => void (postgres = await startPostgres()), 10 * MINUTE);
afterAll(() => postgres.stop());

describe.each(SCREENS)("$width px, $colorScheme", (screen) => {
  // page.test.ts has these two.
  if (screen !== PHONE) readingCases(screen);
  if (screen !== DESKTOP) controlCases(screen);
  liveCases(screen);
});

test("a daemon that freezes or stops leaves its last facts on every screen, and no green", async () => {
  writeFileSync(join(folder, "crontab"), "@yearly nightly Main");
  const places = ["--schedule", join(folder, "crontab"), "--landing", folder, "--warehouse", join(folder, "lake")];
  const daemon = await startDaemon([CLI, "scheduler", ...places, "--pg", postgres.url, "--port", "0"]);
  const pages = await Promise.all(SCREENS.map((screen) => open(daemon.url, screen)));
  const greenness = () =>
    Promise.all(
      pages.map(async (page) => {
        const colour = await page.locator("h1").evaluate((heading) => getComputedStyle(heading).color);
        const [red = 0, green = 0] = colour.match(/\d+/g)?.map(Number) ?? [];
        return green > 1.5 * red;
      }),
    );
  const allShow = (text: RegExp) => Promise.all(pages.map((page) => shows(page, "body", text)));
  expect(await greenness()).toEqual([true, true, true, true]);

  for (const signal of ["SIGSTOP", "SIGKILL"] as const) {
    daemon.signal(signal);
    await allShow(/^No answer since \d\d:\d\d UTC.*Waiting for the first slot/s);
    expect(await greenness()).toEqual([false, false, false, false]);
    if (signal === "SIGKILL") break;
    for (const page of pages) await audit(page, "stale");
    daemon.signal("SIGCONT");
    // After a long freeze, the first answer may rightly say that the loop has stopped.
    await allShow(/^athenafarm.*Waiting for the first slot/s);
  }
});
