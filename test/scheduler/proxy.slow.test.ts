import { once } from "node:events";
import { readFileSync } from "node:fs";
import { request } from "node:http";
import { createServer } from "node:https";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { HOUR, MINUTE } from "../../common/durations";
import { execute } from "../../local/setup/commands";
import { startCli } from "../pipeline/cli";
import { answer, BY_SAM, DESKTOP, open, shows } from "./browser";
import { MIDNIGHT, root, setUp, slotName } from "./daemons";
import { failedNight, PRODUCER, TOKEN } from "./nights";
import { WAIT_LIMIT_MS } from "./processes";

jest.setTimeout(4 * WAIT_LIMIT_MS);

/** Ends TLS, serves the daemon below /farm, and puts the daemon's own name into Host, as many proxies do. */
async function startProxy(target: string) {
  const [key, cert] = [join(root, "proxy.key"), join(root, "proxy.crt")];
  const subject = ["-subj", "/CN=proxy", "-addext", "subjectAltName=IP:127.0.0.1"];
  await execute("openssl", ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", cert, ...subject]);
  const server = createServer({ key: readFileSync(key), cert: readFileSync(cert) }, (incoming, outgoing) => {
    const [, path] = /^\/farm(\/.*)/.exec(incoming.url ?? "") ?? [];
    if (!path) return void outgoing.writeHead(404).end();
    const headers = { ...incoming.headers, host: new URL(target).host, "x-forwarded-proto": "https" };
    const upstream = request(target + path, { method: incoming.method, headers }, (reply) =>
      reply.pipe(outgoing.writeHead(reply.statusCode ?? 502, reply.headers)),
    );
    incoming.pipe(upstream.on("error", () => outgoing.destroy()));
  }).listen(0, "127.0.0.1");
  await once(server.unref(), "listening");
  const url = `https://127.0.0.1:${(server.address() as AddressInfo).port}/farm`;
  return { url, cert, stop: () => server.close().closeAllConnections() };
}

test("behind a proxy that ends TLS, a run on AWS has its steps, log and links, and the controls work", async () => {
  const crontab = '0 * * * * hourly Main {"skip_rds_sync": false}';
  const { clock, aws, start, reach, query } = await setUp(crontab, { ATHENAFARM_TOKEN: TOKEN });
  aws.world.endingOf = () => failedNight();
  const proxy = await startProxy((await start()).url);
  const env = { ATHENAFARM_TOKEN: TOKEN, ATHENAFARM_URL: proxy.url, NODE_EXTRA_CA_CERTS: proxy.cert };
  const cli = (...args: string[]) => startCli(args, root, env).finished;
  await reach(1);
  clock.set(MIDNIGHT + HOUR + 10 * MINUTE);

  const page = await open(`${proxy.url}/runs/${slotName(1)}/`, { ...DESKTOP, ignoreHTTPSErrors: true });
  const click = (name: string) => page.getByRole("button", { name, exact: true }).click();
  const href = (name: string) => page.getByRole("link", { name }).getAttribute("href");
  await shows(page, "main", /hourly failed.*Force row_loss once.*Transform-Tract-Producer-Year\s+2m 58s\s+failed/is);
  expect([await href("Open in AWS"), await href("Open it in CloudWatch")]).toEqual([
    expect.stringMatching(`^https://console.aws.amazon.com/states/.*${slotName(1)}$`),
    expect.stringContaining("cloudwatch"),
  ]);
  await click("Show the log");
  await answer(page, TOKEN);
  await shows(page, ".log", new RegExp(PRODUCER));
  await click("Force row_loss once");
  await answer(page, "intended", "Sam");
  await shows(page, "[role=status]", /Started hourly-/);
  await page.getByRole("link", { name: "Status page" }).click();
  await click("Pause");
  await answer(page, "upgrade", "2h", ...BY_SAM);
  await shows(page, "header", /hourly is paused/);

  // The forced run is stopped too, so a terminal that names the first run is refused.
  clock.set(MIDNIGHT + HOUR + 30 * MINUTE);
  const force = ["run-now", "hourly", "--force", "row_loss", "--reason", "again", "--stopped-run"];
  const [, forced = ""] = aws.world.names;
  expect(await cli(...force, slotName(1))).toMatchObject({ code: 1, stderr: expect.stringContaining(forced) });
  expect(await cli("resume")).toMatchObject({ code: 0, stdout: "Resumed every entry.\n" });
  expect((await cli("status")).stdout).toContain(`run-now hourly --force row_loss --stopped-run ${forced}`);
  expect(await cli(...force, forced)).toMatchObject({ code: 0 });
  expect(await cli("schedule", "dismiss", "hourly", "--reason", "no")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("no entry would mend"),
  });
  const untrusting = startCli(["resume"], root, { ...env, NODE_EXTRA_CA_CERTS: "" });
  expect(await untrusting.finished).toMatchObject({ code: 1, stderr: expect.stringContaining("certificate") });
  const actions = await query("SELECT action FROM ledger.controls ORDER BY made_at");
  expect(actions.map(({ action }) => action)).toEqual(["run", "pause", "resume", "run"]);
  proxy.stop();
});
