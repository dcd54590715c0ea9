import { type Context, Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import { HTTPException } from "hono/http-exception";
import type { Secret } from "../adapters/channels";
import { requireToken } from "./access";
import { ACTIONS, control, type ControlReply } from "./controls";
import type { Pages } from "./pages";
import type { StatusCache } from "./status-cache";

const POLICY = [
  "default-src 'none'",
  ...["script-src", "style-src", "connect-src", "base-uri"].map((directive) => `${directive} 'self'`),
  "img-src data:",
  "form-action 'none'",
  "frame-ancestors 'none'",
].join("; ");

function parseBody(text: string): unknown {
  try {
    return JSON.parse(text || "{}");
  } catch {
    throw new HTTPException(400, { message: "The body must be a JSON object." });
  }
}

/** The controls, logs, whole messages and samples are off without a token. */
export function createApp(statusCache: StatusCache, token?: Secret): Hono {
  const { replica, isAlive } = statusCache;
  const { ports } = replica;
  const withToken = requireToken(token);
  // The pages are loaded at the first visit, so a daemon that nobody looks at stays small.
  let pages: Promise<Pages> | undefined;
  const page = (name: keyof Pages) => async (context: Context) => {
    pages ??= import("./pages.js").then(({ Pages }) => new Pages(statusCache, token !== undefined));
    return (await pages)[name](context);
  };
  const app = new Hono();

  app.use(async (context, next) => {
    context.header("cache-control", "no-store");
    context.header("x-content-type-options", "nosniff");
    context.header("content-security-policy", POLICY);
    await next();
  });
  app.get("/healthz", (context) => (isAlive() ? context.text("ok\n") : context.text("the loop has stopped\n", 503)));
  app.get("/status", (context) => {
    const { status, json } = statusCache.read();
    return context.body(json, status.verdict === "failing" ? 503 : 200, { "content-type": "application/json" });
  });
  app.get("/metrics", async (context) => {
    const { METRICS_TYPE, metricsOf } = await import("./metrics.js");
    return context.body(await metricsOf(statusCache.read().status), 200, { "content-type": METRICS_TYPE });
  });
  app.get("/", page("home"));
  app.on("GET", ["/page.js", "/page.css"], page("asset"));
  app.get("/runs/:name", page("run"));
  app.get("/runs/:name/log", withToken, page("log"));
  app.get("/runs/:name/messages", withToken, page("messages"));
  app.get("/runs/:name/samples", withToken, page("samples"));

  const limit = bodyLimit({
    maxSize: 16_384,
    onError: (context) => context.json({ error: "The body is too large." }, 413),
  });
  // Runs take turns, or two requests could each find that nothing is in the way.
  let lastRun: Promise<unknown> = Promise.resolve();
  for (const action of ACTIONS) {
    app.post(`/${action}`, limit, withToken, async (context) => {
      const body = parseBody(await context.req.text());
      const carryOut = (): Promise<ControlReply> => control(replica, action, body);
      const reply = await (action === "run" ? (lastRun = lastRun.then(carryOut, carryOut)) : carryOut());
      statusCache.refresh();
      return context.json(reply);
    });
  }

  app.notFound((context) => {
    const { pathname, search } = new URL(context.req.url);
    // The address is relative, since a proxy may serve the pages below a path.
    const last = /([^/]+)\/$/.exec(pathname)?.[1];
    if (last) return context.redirect(`../${last}${search}`, 308);
    if (context.req.header("accept")?.startsWith("text/html")) return page("missing")(context);
    const error = "GET /, /runs/NAME, /status, /healthz or /metrics; POST /pause, /resume, /run or /dismiss.";
    return context.json({ error }, 404);
  });
  app.onError((error, context) => {
    if (error instanceof HTTPException) return context.json({ error: error.message }, error.status);
    ports.log.error({ err: error, path: context.req.path }, "request failed");
    return context.json({ error: "The request failed. The scheduler's log says why." }, 500);
  });
  return app;
}
