import type { Context } from "hono";
import { html } from "hono/html";
import { HTTPException } from "hono/http-exception";
import { messageOf } from "../../common/errors";
import { isGlueJob } from "../../common/pipeline/jobs";
import type { Run } from "../ledger/rows";
import { pageAssets } from "./assets";
import { samplesOf } from "./figures";
import { RunDetails } from "./run-details";
import type { StatusCache } from "./status-cache";
import { frame } from "./views/frame";
import { homePage } from "./views/home";
import { link, type Site } from "./views/parts";
import { logView, messagesView, samplesView } from "./views/private";
import { missingRunPage, runPage } from "./views/run";

/** Each costs a call to AWS every second or two, while someone looks. */
const TIMELINES_SHOWN = 3;

const accepts = (context: Context, type: string): boolean => context.req.header("accept")?.startsWith(type) ?? false;

function unreadable(error: unknown): never {
  throw new HTTPException(502, { message: messageOf(error) });
}

/** Answers the requests of a browser, and those for a run as JSON. */
export class Pages {
  private readonly details: RunDetails;

  constructor(
    private readonly statusCache: StatusCache,
    private readonly hasToken: boolean,
  ) {
    this.details = new RunDetails(statusCache.replica);
  }

  async home(context: Context): Promise<Response> {
    const runs = this.statusCache.replica.cache.running().slice(0, TIMELINES_SHOWN);
    const running = await Promise.all(runs.map(async (run) => ({ run, timeline: await this.details.timeline(run) })));
    return context.html(homePage(this.site(), running, context.req.query("entry")));
  }

  async asset(context: Context): Promise<Response> {
    const [file, type] = context.req.path.endsWith(".js")
      ? (["page.js", "text/javascript"] as const)
      : (["page.css", "text/css"] as const);
    return context.body((await pageAssets())[file], 200, { "content-type": `${type}; charset=utf-8` });
  }

  async run(context: Context): Promise<Response> {
    const { name = "" } = context.req.param();
    const find = (text: string): Promise<Run | undefined> => this.details.find(text, context.req.query("machine"));
    // An execution's own name may end in ".json".
    const short = name.endsWith(".json") ? await find(name.slice(0, -".json".length)) : undefined;
    const run = short ?? (await find(name));
    const isJson = accepts(context, "application/json") || (name.endsWith(".json") && run?.name !== name);
    if (!run) return isJson ? this.refuse(name) : context.html(missingRunPage(this.site(), name), 404);
    const detail = await this.details.detail(run, this.statusCache.read().status);
    return isJson ? context.json(detail) : context.html(runPage(this.site(), run, detail));
  }

  async missing(context: Context): Promise<Response> {
    const root = "../".repeat(context.req.path.split("/").length - 2) || "./";
    const body = html`<header class="card verdict paused" id="card:verdict"><h1>There is no such page</h1></header>`;
    return context.html(
      frame(this.site(), { title: "No such page", root, body, links: link("./", "Status page") }),
      404,
    );
  }

  async log(context: Context): Promise<Response> {
    const job = context.req.query("job");
    if (job !== undefined && !isGlueJob(job)) {
      const message = `There is no job "${job}". The run's page lists its jobs.`;
      throw new HTTPException(400, { message });
    }
    const logs = await this.details.logs(await this.runOf(context), job).catch(unreadable);
    return accepts(context, "text/html") ? context.html(logView(logs)) : context.json({ logs });
  }

  async samples(context: Context): Promise<Response> {
    const samples = samplesOf(await this.details.wholeSummary(await this.runOf(context)).catch(unreadable));
    return accepts(context, "text/html") ? context.html(samplesView(samples)) : context.json({ samples });
  }

  async messages(context: Context): Promise<Response> {
    const { error, warnings = [] } = await this.details.wholeSummary(await this.runOf(context)).catch(unreadable);
    return accepts(context, "text/html")
      ? context.html(messagesView(error, warnings))
      : context.json({ error, warnings });
  }

  private site(): Site {
    const { status } = this.statusCache.read();
    const { replica } = this.statusCache;
    const zone = status.entries[0]?.zone ?? "UTC";
    return { status, replica, zone, now: replica.ports.now(), hasToken: this.hasToken };
  }

  private async runOf(context: Context): Promise<Run> {
    const { name = "" } = context.req.param();
    return (await this.details.find(name, context.req.query("machine"))) ?? this.refuse(name);
  }

  private refuse(name: string): never {
    throw new HTTPException(404, { message: `No run "${name}" is on record.` });
  }
}
