import { html } from "hono/html";
import { SECOND } from "../../../common/durations";
import { changedRows } from "../../../common/pipeline/wording";
import { count } from "../../../common/wording";
import { RECENT_RUNS } from "../../ledger/rows";
import { latestFirst } from "../../work";
import type { EntryStatus } from "../status";
import { nextRunIn, relativeTo } from "../wording";
import { button, pauseQuestion, resumeQuestion, runQuestion } from "./controls";
import { historyView } from "./history";
import { badge, clock, fact, type Html, link, type Part, type Site, timeOf, timeTaken, took } from "./parts";
import { trendsView } from "./trends";

function factsOf(site: Site, entry: EntryStatus): Part {
  const { now } = site.status;
  const { lastRun, lastSuccess, nextRun, nextSlot, paused, zone } = entry;
  const instant = (term: string, iso: string | null): Html =>
    iso ? fact(term, relativeTo(now, iso), timeOf(iso, zone)) : fact(term, "None yet");
  const isRunning = lastRun?.state === "running";
  const time = isRunning
    ? clock((site.now - Date.parse(lastRun.startedAt ?? now)) / SECOND)
    : !!lastRun && timeTaken(lastRun);
  const changes = lastRun?.changes;
  return [
    lastRun
      ? fact("Last run", [badge(lastRun.state), " ", time], link(lastRun.page, timeOf(lastRun.dueAt, zone)))
      : fact("Last run", "None yet"),
    changes &&
      fact(
        "Rows changed",
        count(changedRows(changes)),
        `${count(changes.inserted)} new, ${count(changes.updated)} updated, ${count(changes.deleted)} deleted`,
      ),
    instant("Last success", lastSuccess),
    nextRun !== null &&
      nextRun.attempt > 1 &&
      fact("Next run", nextRunIn(now, nextRun.at), `attempt ${nextRun.attempt}, ${timeOf(nextRun.at, zone)}`),
    paused
      ? fact("Next slot", badge("paused"), paused.until ? `until ${timeOf(paused.until, zone)}` : "until resumed")
      : instant("Next slot", nextSlot),
  ];
}

export function entryView(site: Site, entry: EntryStatus): Html {
  const { name, zone, paused, latenessSeconds, lastRun } = entry;
  const runs = latestFirst(site.replica.cache.history(name)).slice(0, RECENT_RUNS);
  const lateness = latenessSeconds === null ? "" : ` · last started ${took(latenessSeconds)} after its slot`;
  return html`<section class="card" id="${name}">
    <div class="heading">
      <div>
        <h2>${name}</h2>
        <small>${entry.target} · ${entry.when}${lateness}</small>
      </div>
      <div class="buttons">
        ${button(site, `run-now:${name}`, "Run now", runQuestion(name))}
        ${button(site, `pause:${name}`, paused ? "Resume" : "Pause", paused ? resumeQuestion(name) : pauseQuestion(zone, name))}
      </div>
    </div>
    <dl>${factsOf(site, entry)}</dl>
    ${lastRun?.warnings?.map((warning) => html`<p>${badge("degraded", "warning")} ${warning}</p>`)}
    ${trendsView(runs, zone)} ${historyView(site, name, runs, zone)}
  </section>`;
}
