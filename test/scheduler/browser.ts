/** A real browser, and what must hold on every page that it opens. */
import { join } from "node:path";
import { getRequestListener } from "@hono/node-server";
import axe from "axe-core";
import { type Browser, chromium, type Locator, type Page } from "playwright-core";
import { MINUTE } from "../../common/durations";
import { ensureTestTools } from "../../local/setup/tools";
import type { Replica } from "../../scheduler/replica";
import { appOf, TOKEN } from "./nights";
import { eventually, serve, WAIT_LIMIT_MS } from "./processes";
import type { World } from "./world";

export interface Screen {
  readonly width: number;
  readonly colorScheme: "light" | "dark";
  readonly javaScriptEnabled?: boolean;
  readonly ignoreHTTPSErrors?: boolean;
}

export const PHONE_HEIGHT = 640;
export const DESKTOP: Screen = { width: 1100, colorScheme: "light" };
export const PHONE: Screen = { width: 360, colorScheme: "dark" };

let browser: Browser;
const faults: string[] = [];
beforeAll(async () => {
  browser = await chromium.launch({ executablePath: (await ensureTestTools("chromium")).chromium });
}, 10 * MINUTE);
afterEach(async () => {
  for (const context of browser.contexts()) await context.close();
  expect(faults.splice(0)).toEqual([]);
});
afterAll(() => browser.close());

/** The test fails on a request to another host, an error in the script, or a breach of the page's policy. */
export async function open(url: string, { width, ...options }: Screen): Promise<Page> {
  const context = await browser.newContext({ viewport: { width, height: PHONE_HEIGHT }, ...options });
  const page = await context.newPage();
  page.setDefaultTimeout(WAIT_LIMIT_MS);
  page.on("request", (request) => request.url().startsWith(new URL(url).origin) || faults.push(request.url()));
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => /Content.Security.Policy/.test(message.text()) && faults.push(message.text()));
  await page.goto(url);
  return page;
}

/** Serves a simulated scheduler. `pass` moves its clock on. */
export async function visit({ world, replica }: { world: World; replica: Replica }, screen: Screen, path = "") {
  const { app, statusCache } = appOf(replica);
  const url = await serve(getRequestListener(app.fetch));
  const pass = (duration: number) => world.at(world.now + duration, replica).then(() => statusCache.refresh());
  return { world, url, pass, page: await open(`${url}/${path}`, screen) };
}

/** Checks accessibility and that nothing is wider than the screen. PICTURES names a folder for screenshots. */
export async function audit(page: Page, name: string): Promise<void> {
  const width = page.viewportSize()?.width;
  if (process.env.PICTURES) {
    const isDark = await page.evaluate(() => matchMedia("(prefers-color-scheme: dark)").matches);
    const path = join(process.env.PICTURES, `${name}-${width}-${isDark ? "dark" : "light"}.png`);
    await page.screenshot({ path, fullPage: (await page.locator("dialog[open]").count()) === 0 });
  }
  await page.evaluate(axe.source);
  const { violations } = await page.evaluate<axe.AxeResults>(
    "axe.run({ preload: false, rules: { 'target-size': { enabled: true } } })",
  );
  expect(
    violations.flatMap(({ id, nodes }) => nodes.map((node) => `${id}: ${node.html} ${node.failureSummary}`)),
  ).toEqual([]);
  expect(await page.evaluate("document.documentElement.scrollWidth")).toBe(width);
}

export const shows = (page: Page, selector: string, text: RegExp) =>
  eventually(async () => expect(await page.innerText(selector)).toMatch(text));

export const hasFocus = (target: Locator) => target.evaluate((element) => element === document.activeElement);

/** Reaches an element with the Tab key alone, and presses Enter. */
export async function press(page: Page, target: Locator): Promise<void> {
  for (let tabs = 0; !(await hasFocus(target)); tabs++) {
    if (tabs > 100) throw new Error(`The keyboard does not reach ${target}.`);
    await page.keyboard.press("Tab");
  }
  await page.keyboard.press("Enter");
}

/** Types into the dialog's fields, in their order, and confirms. */
export async function answer(page: Page, ...texts: string[]): Promise<void> {
  for (const [index, text] of texts.entries()) {
    if (index > 0) await page.keyboard.press("Tab");
    await page.keyboard.insertText(text);
  }
  await page.keyboard.press("Enter");
}

export const BY_SAM = ["Sam", TOKEN];
