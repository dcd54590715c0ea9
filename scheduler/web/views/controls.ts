/** The buttons, and the one dialog in which each of them is confirmed. */
import { html } from "hono/html";
import type { Question } from "../browser/question";
import type { Offer } from "../reason";
import type { Part, Site } from "./parts";

/** `id` lets a button keep the focus when the page is updated. */
export function button({ hasToken }: Site, id: string, label: string, question: Question, style = ""): Part {
  const data = JSON.stringify(question);
  return hasToken && html`<button type="button" id="${id}" class="${style}" data-question="${data}">${label}</button>`;
}

export function runQuestion(entry: string): Question {
  const text = "It starts at once, with the input of its line in the crontab.";
  return {
    title: `Run ${entry} now?`,
    text,
    confirm: "Start the run",
    path: "run",
    body: { entry },
    reason: "optional",
  };
}

export function pauseQuestion(zone: string, entry?: string): Question {
  const text = "A run in progress goes on. Slots that pass during the pause are not caught up.";
  const title = `Pause ${entry ?? "every entry"}?`;
  return { title, text, confirm: "Confirm the pause", path: "pause", body: { entry }, reason: "required", zone };
}

export function resumeQuestion(entry?: string): Question {
  const title = `Resume ${entry ?? "every entry"}?`;
  const text = "The next slot starts on time.";
  return { title, text, confirm: "End the pause", path: "resume", body: { entry }, reason: "optional" };
}

function dismissQuestion(entry: string): Question {
  const text = "Its work stays undone, and the verdict no longer counts it. Your name and reason are recorded.";
  const title = `Dismiss what is left of ${entry}?`;
  return { title, text, confirm: "Dismiss it", isRisky: true, path: "dismiss", body: { entry }, reason: "required" };
}

function forceQuestion({ entry, force = [], stoppedRun, figures }: Offer): Question {
  const guards = force.join(", ");
  return {
    title: `Run ${entry} once, past ${guards}?`,
    quote: figures,
    text: "This run makes that change. Other guards still apply, and later runs force nothing. Your name and reason are recorded.",
    confirm: `Force ${guards} and run`,
    isRisky: true,
    path: "run",
    body: { entry, force, stoppedRun },
    reason: "required",
  };
}

export function offerButtons(site: Site, offer?: Offer): Part {
  if (!offer) return undefined;
  const { action, entry, force } = offer;
  if (action === "resume") return button(site, `offer:resume:${entry}`, "Resume", resumeQuestion(entry), "primary");
  if (action === "dismiss")
    return button(site, `offer:dismiss:${encodeURIComponent(entry)}`, "Dismiss", dismissQuestion(entry));
  return [
    button(site, `offer:run:${entry}`, "Run again", runQuestion(entry), "primary"),
    force && button(site, `offer:force:${entry}`, `Force ${force.join(", ")} once`, forceQuestion(offer), "risky"),
  ];
}

export const CONTROL_DIALOG = html`<dialog aria-labelledby="dialog:title">
  <form>
    <h2 id="dialog:title"></h2>
    <div class="fields">
      <blockquote id="dialog:quote" tabindex="0"></blockquote>
      <p id="dialog:text"></p>
      <label>Reason <input name="reason" maxlength="500" title="More than spaces" autocomplete="off" /></label>
      <label>
        Until <small id="dialog:until"></small>
        <input name="until" maxlength="500" autocomplete="off" autocapitalize="none" value="1d" />
      </label>
      <label
        >Your name
        <input name="actor" maxlength="500" autocomplete="name" pattern=".*\\S.*" title="More than spaces" required
      /></label>
      <label>
        Token <small>This tab remembers it until it is closed.</small>
        <input name="token" type="password" pattern="[ -~]+" autocomplete="current-password" required />
      </label>
    </div>
    <p id="dialog:busy" role="status"></p>
    <p id="dialog:error" role="alert" tabindex="0"></p>
    <div class="buttons">
      <button type="submit" id="dialog:go"></button>
      <button type="reset" id="dialog:cancel"></button>
    </div>
  </form>
</dialog>`;
