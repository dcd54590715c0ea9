/** What went wrong and what to do about it, on the status page and on a run's page. */
import { html } from "hono/html";
import { shorten } from "../../../common/wording";
import { fold, type Html, note, type Part } from "./parts";

/** About six lines on a phone. */
const OPENING = 260;

export function causeView(id: string, cause?: string): Part {
  if (!cause) return undefined;
  const opening = shorten(cause.split("\n").slice(0, 3).join("\n"), OPENING);
  const whole = opening !== cause && fold(`cause:${id}`, "The whole cause", html`<pre>${cause}</pre>`);
  // Only <pre> keeps a formatter from adding white space, which would show.
  return html`<pre class="why">${opening}</pre>
    ${whole}`;
}

export function adviceView(action: string, buttons: Part): Html {
  const [, advice = action, command] = /^(.*?: )((?:athenafarm|aws) .*)$/s.exec(action) ?? [];
  // The command of a local run names its database, but never the password.
  const needsPassword = command?.includes(" --pg ") && !command.includes("passfile=");
  // A line may break between words, but not within a flag.
  const words = command?.split(" ").flatMap((word, index) => [index > 0 && " ", html`<span>${word}</span>`]);
  return html`<div class="advice">
    <p><b>What to do.</b> ${advice}</p>
    ${words && html`<code>${words}</code>`}
    ${needsPassword && note("If the database asks for a password, set PGPASSWORD first.")}
    <div class="buttons">${buttons}</div>
  </div>`;
}
