import { html } from "hono/html";
import { plural } from "../../../common/wording";
import { RECENT_RUNS, RETENTION, type Run } from "../../ledger/rows";
import type { Replica } from "../../replica";
import type { Reason } from "../reason";
import type { Timeline } from "../run-details";
import { type EntryStatus, otherRuns, runStatus } from "../status";
import { headlineOf, nextRunIn, relativeTo } from "../wording";
import { button, offerButtons, pauseQuestion, resumeQuestion } from "./controls";
import { entryView } from "./entry";
import { frame } from "./frame";
import { historyView } from "./history";
import {
  badge,
  card,
  fact,
  fold,
  type Html,
  link,
  liveBadge,
  type Part,
  type Site,
  table,
  timeOf,
  timeTaken,
} from "./parts";
import { timelineView } from "./timeline";
import { adviceView, causeView } from "./trouble";
import { weekView } from "./week";

export interface RunningRun {
  readonly run: Run;
  readonly timeline: Timeline;
}

/** The page is sent anew every two seconds, so it must stay small however long the crontab is. */
const MOST = { cards: 8, openReasons: 2, reasons: 25 };

function reasonView(site: Site, reason: Reason, index: number): Html {
  const { level, what, why, action, page, url, failedStep } = reason;
  const id = encodeURIComponent(`${what} ${page ?? ""}`);
  const buttons = [offerButtons(site, reason.offer), link(page, "Steps and log", "button"), link(url, "Open in AWS")];
  return html`<div class="reason ${level}" id="reason:${id}">
    ${index > 0 && html`<h2>${what}</h2>`} ${failedStep && html`<p>In the step <b>${failedStep}</b>:</p>`}
    ${causeView(id, why)} ${adviceView(action, buttons)}
  </div>`;
}

function lastSyncFact({ status: { lastSync, isPostgresBehind, now }, zone }: Site): Html {
  const term = "PostgreSQL synced";
  if (!lastSync) return fact(term, "Not on record");
  return fact(
    term,
    relativeTo(now, lastSync),
    `${timeOf(lastSync, zone)}${isPostgresBehind ? "; gold has changed since" : ""}`,
  );
}

function nextRunFact({ status: { entries, now }, zone }: Site): Html {
  const runs = entries.flatMap(({ name, nextRun }) => (nextRun ? [{ name, ...nextRun }] : []));
  const [next] = runs.sort((a, b) => Date.parse(a.at) - Date.parse(b.at));
  if (!next) return fact("Next run", entries.length > 0 ? "Paused" : "None");
  const who = next.attempt > 1 ? `${next.name}, attempt ${next.attempt}` : next.name;
  return fact("Next run", nextRunIn(now, next.at), `${who}, ${timeOf(next.at, zone)}`);
}

/** The verdict, the last sync and the next run come before any cause, so that a phone shows them on its first screen. */
function verdictView(site: Site): Html {
  const { status } = site;
  const { verdict, reasons } = status;
  const views = reasons.slice(0, MOST.reasons).map((reason, index) => reasonView(site, reason, index));
  const folded = reasons.length - MOST.openReasons;
  const unlisted = reasons.length > MOST.reasons && link("status", "The JSON lists them all");
  return html`<header class="card verdict ${verdict}" id="card:verdict">
    <div>
      ${liveBadge(verdict)}
      <h1>${headlineOf(status)}</h1>
    </div>
    <dl class="brief">${[!site.status.withoutSync && lastSyncFact(site), nextRunFact(site)]}</dl>
    ${views.slice(0, MOST.openReasons)}
    ${folded > 0 && fold("reasons", plural(folded, "more problem"), [views.slice(MOST.openReasons), unlisted])}
  </header>`;
}

function runningView({ now }: Site, { run, timeline }: RunningRun): Html {
  const shown = runStatus(run, now);
  return html`<section class="card" id="running:${encodeURIComponent(run.id)}">
    <div class="heading">
      <h2>${run.trigger === "other" ? `${run.machine} ${run.name}` : run.series} is running: ${timeTaken(shown)}</h2>
      ${link(shown.page, "Follow this run")}
    </div>
    ${timelineView(shown, timeline)}
  </section>`;
}

function moreEntriesView(entries: readonly EntryStatus[]): Part {
  const row = ({ name, lastRun, nextSlot: slot, paused, zone }: EntryStatus) => ({
    cells: [
      link(`./?entry=${name}`, name),
      lastRun ? badge(lastRun.state) : "None yet",
      paused ? "Paused" : slot !== null && timeOf(slot, zone),
    ],
  });
  return (
    entries.length > 0 && card("more", "Other entries", table(["Entry", "Last run", "Next slot"], entries.map(row)))
  );
}

function eventsView({ status, zone }: Site): Part {
  const verbs = { pause: "paused", resume: "resumed", run: "ran", dismiss: "dismissed" };
  const events = [
    ...status.alerts.map(({ at, subject }) => ({ at, text: `Alert: ${subject.replace(`${status.pipeline}: `, "")}` })),
    ...status.controls.map(({ at, actor, action, entry = "every entry", reason }) => {
      return { at, text: `${actor} ${verbs[action]} ${entry}${reason ? ` (${reason})` : ""}` };
    }),
  ].sort((a, b) => Date.parse(b.at) - Date.parse(a.at));
  const items = events.map(({ at, text }) => html`<li><small>${timeOf(at, zone)}</small> <span>${text}</span></li>`);
  return (
    events.length > 0 &&
    card(
      "events",
      "Latest alerts and controls",
      html`<ul class="events">
        ${items}
      </ul>`,
    )
  );
}

function weekCard(site: Site, shown: readonly EntryStatus[]): Part {
  const { status, replica, zone } = site;
  const entries = replica.schedule.entries.filter((entry) => shown.some(({ name }) => name === entry.name));
  const isPaused = status.entries.every(({ paused }) => paused);
  const [label, question] = isPaused ? ["Resume all", resumeQuestion()] : ["Pause all", pauseQuestion(zone)];
  return (
    entries.length > 0 &&
    html`<section class="card" id="card:week">
      <div class="heading">
        <div>
          <h2>The coming week</h2>
          <small>Times in ${zone}${shown.length < status.entries.length && ", for the entries above"}</small>
        </div>
        ${button(site, "all:pause", label, question)}
      </div>
      ${weekView(site, entries)}
    </section>`
  );
}

/** The names that have runs on record, but no line in the crontab. */
function removedEntries({ cache, schedule }: Replica): string[] {
  const names = new Set(schedule.entries.map(({ name }) => name));
  return cache.seriesNames().filter((name) => !names.has(name) && cache.history(name)[0]?.trigger !== "other");
}

/** `only` names the one entry to show in full. */
export function homePage(site: Site, running: readonly RunningRun[], only?: string): Html {
  const { status, replica, zone } = site;
  const chosen = status.entries.filter(({ name }) => name === only);
  const shown = chosen.length > 0 ? chosen : status.entries.slice(0, MOST.cards);
  const runsCard = (id: string, title: string, runs: readonly Run[]): Part =>
    runs.length > 0 && card(id, title, historyView(site, `card:${id}`, runs.slice(0, RECENT_RUNS), zone));
  const removed = removedEntries(replica)
    .map((name) => ({ name, runs: replica.cache.history(name) }))
    .filter(({ runs }) => site.now - (runs[0]?.dueAt ?? 0) < RETENTION)
    .sort((a, b) => (b.runs[0]?.dueAt ?? 0) - (a.runs[0]?.dueAt ?? 0))
    .slice(0, MOST.cards);
  const body = [
    verdictView(site),
    running.map((each) => runningView(site, each)),
    shown.map((entry) => entryView(site, entry)),
    runsCard("others", "Started by others", otherRuns(replica)),
    weekCard(site, shown),
    moreEntriesView(status.entries.filter((entry) => !shown.includes(entry))),
    removed.map(({ name, runs }) => runsCard(`removed:${name}`, `${name} (no longer in the crontab)`, runs)),
    eventsView(site),
  ];
  const links = [
    link("status", "JSON"),
    link("metrics", "Metrics"),
    html`<span>Crontab: ${status.crontab.source}</span>`,
  ];
  return frame(site, { title: headlineOf(status), root: "./", body, links });
}
