import { html } from "hono/html";
import { DAY } from "../../../common/durations";
import { isGlueJob } from "../../../common/pipeline/jobs";
import { count } from "../../../common/wording";
import { RETENTION, type Run } from "../../ledger/rows";
import { hasFailed, pagePath, STATE_WORDS } from "../../runs";
import { formatInstant } from "../../time";
import type { RunDetail, StepStatus } from "../run-details";
import { isUnusual, MEASURES } from "../usual";
import { relativeTo } from "../wording";
import { button, offerButtons } from "./controls";
import { frame } from "./frame";
import {
  badge,
  between,
  card,
  fact,
  type Html,
  link,
  liveBadge,
  note,
  type Part,
  type Site,
  table,
  timeTaken,
  took,
  UNUSUAL,
} from "./parts";
import { figureCards } from "./run-figures";
import { timelineView } from "./timeline";
import { adviceView, causeView } from "./trouble";

const ROOT = "../";
const PRIVATE = "This may show personal data, so it needs the token.";
const TITLES = {
  log: "Show the log",
  messages: "Show the hidden keys and values",
  samples: "Show a sample of the wrong rows",
};
type PrivatePart = keyof typeof TITLES;

/** A button that fetches a private part into the element `private:PART`. */
function revealButton(site: Site, run: Run, part: PrivatePart, label: string, job?: string): Part {
  const path = pagePath(run, `/${part}`);
  const question = {
    title: `${TITLES[part]}${job ? ` of ${job}` : ""}`,
    text: PRIVATE,
    confirm: "Show",
    path: job ? `${path}${path.includes("?") ? "&" : "?"}job=${job}` : path,
    into: `private:${part}`,
  };
  return button(site, `show:${part}:${job ?? ""}`, label, question, job ? "quiet" : "");
}

const privatePlace = (part: PrivatePart): Html =>
  html`<div id="private:${part}" class="private" tabindex="-1" data-keep></div>`;

function factsOf(site: Site, run: Run, detail: RunDetail, zone: string): Part {
  const { usual, startedAt, dueAt } = detail;
  const figure = (term: string, name: keyof typeof MEASURES, format: (value: number) => string, shown?: Part): Part => {
    const [value, range] = [MEASURES[name](run), usual[name]];
    const text = shown || (value !== undefined && format(value));
    const mark = isUnusual(run, MEASURES[name], range) && UNUSUAL;
    return text && fact(term, [text, " ", mark], range && `usually ${between(range, format)}`);
  };
  const instant = startedAt ?? dueAt;
  return [
    fact(startedAt ? "Started" : "Due", relativeTo(site.status.now, instant), formatInstant(Date.parse(instant), zone)),
    figure(run.state === "running" ? "Running for" : "Took", "seconds", took, timeTaken(detail)),
    figure("Rows changed", "changed", count),
    figure("Rows rejected", "rejected", count),
  ];
}

function originOf({ trigger, attempt, control }: RunDetail): string {
  if (control) return `Started by ${control.actor}${control.reason ? ` (${control.reason})` : ""}`;
  if (trigger === "slot") return attempt > 1 ? `Attempt ${attempt} of its slot` : "Started by the schedule";
  return trigger === "manual" ? "Started on request" : "Not started by the scheduler";
}

function stepsCard(site: Site, run: Run, detail: RunDetail): Part {
  const { steps, jobs = [], stepsProblem } = detail;
  const logButton = ({ name }: StepStatus): Part => isGlueJob(name) && revealButton(site, run, "log", "Log", name);
  // Without a timeline, the summary still says how long each job worked.
  const rows = (steps.length > 0 ? [] : jobs).map(({ job, status, seconds }) => ({
    cells: [job, badge(status.toLowerCase()), took(seconds)],
  }));
  const isEmpty = steps.length + rows.length === 0 && !stepsProblem && run.state !== "running";
  return card(
    "steps",
    "Steps",
    timelineView(detail, detail, logButton),
    rows.length > 0 && table(["Job", "Result", "Worked"], rows),
    isEmpty && note("No step is on record."),
  );
}

function logCard(site: Site, run: Run, { runId = run.name, logsUrl, url }: RunDetail): Html {
  const command = `athenafarm logs ${runId} ${url ? "--env NAME" : "--warehouse DIR"}`;
  return card(
    "log",
    "Log",
    html`<div class="buttons">
      ${revealButton(site, run, "log", "Show the log")} ${link(logsUrl, "Open it in CloudWatch")}
    </div>`,
    privatePlace("log"),
    note(html`${PRIVATE} In a terminal: <code>${command}</code>`),
  );
}

function messagesCard(site: Site, run: Run, { message, warnings = [] }: RunDetail): Part {
  const buttons = html`<div class="buttons">${revealButton(site, run, "messages", "Show what is hidden")}</div>`;
  const isHiding = [message, ...warnings].some((text) => text?.includes("hidden"));
  return isHiding && card("messages", "Whole messages", buttons, privatePlace("messages"), note(PRIVATE));
}

export function runPage(site: Site, run: Run, detail: RunDetail): Html {
  const { state, entry, message, next, failedStep, input, engine, startedAt } = detail;
  const zone = site.status.entries.find(({ name }) => name === entry)?.zone ?? site.zone;
  const title = `${entry ?? `${run.machine} ${run.name}`} ${STATE_WORDS[state]}`;
  const cause = state !== "succeeded" && state !== "running" && message;
  const about = [originOf(detail), engine && `on ${engine}`].filter(Boolean).join(", ");
  const log = startedAt && logCard(site, run, detail);
  const body = [
    html`<header class="card verdict ${state}" id="card:verdict">
      <div>
        ${liveBadge(state)}
        <h1>${title}</h1>
        <small>${run.name} · ${about}</small>
      </div>
      <dl>${factsOf(site, run, detail, zone)}</dl>
      ${
        (cause || next) &&
        html`<div class="reason">
          ${failedStep && html`<p>In the step <b>${failedStep}</b>:</p>`} ${causeView("run", message)}
          ${next && adviceView(next.action, offerButtons(site, next.offer))}
        </div>`
      }
    </header>`,
    messagesCard(site, run, detail),
    startedAt && stepsCard(site, run, detail),
    hasFailed(run) && log,
    figureCards(detail, [
      html`<div class="buttons">${revealButton(site, run, "samples", "Show sample rows")}</div>`,
      privatePlace("samples"),
    ]),
    !hasFailed(run) && log,
    input !== undefined && card("input", "Input", html`<code>${JSON.stringify(input)}</code>`),
  ];
  const links = [link("./", "Status page"), link(pagePath(run, ".json"), "JSON"), link(detail.url, "Open in AWS")];
  return frame(site, { title, root: ROOT, body, links });
}

/** It is live too, so it turns into the run's page once the scheduler has seen the run. */
export function missingRunPage(site: Site, name: string): Html {
  const why =
    site.status.ledger === "down"
      ? "The ledger is down, so only each entry's latest runs can be found."
      : `A run that has just started appears here within seconds. Runs are kept for ${RETENTION / DAY} days.`;
  const body = html`<header class="card verdict paused" id="card:verdict">
    <h1>No run ${name} is on record</h1>
    <p>${why}</p>
  </header>`;
  return frame(site, { title: "No such run", root: ROOT, body, links: link("./", "Status page") });
}
