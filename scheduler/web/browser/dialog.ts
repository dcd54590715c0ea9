/** Asks for a confirmation and the token, then sends a control or fetches a log. */
import { SECOND } from "../../../common/durations";
import { byId, parseHtml } from "./elements";
import { refresh } from "./live";
import type { Question } from "./question";

const TIME_LIMIT = 30 * SECOND;
const TOAST_STAYS = 15 * SECOND;
const FIELDS = ["reason", "until", "actor", "token"] as const;
type Answers = Partial<Record<(typeof FIELDS)[number], string>>;

class WrongToken extends Error {}

/** Each request has a line of its own, so that no answer hides another. A refusal stays longer. */
function toast(line: HTMLElement, text: string, stays?: number): void {
  line.textContent = text;
  byId("page:toast").append(line);
  if (stays) setTimeout(() => line.remove(), stays);
}

async function send({ path, body }: Question, { token = "", ...answers }: Answers): Promise<Response> {
  const headers = { authorization: `Bearer ${token}`, accept: body ? "application/json" : "text/html" };
  const post = body && { method: "POST", body: JSON.stringify({ ...body, ...answers }) };
  const response = await fetch(path, { headers, ...post, signal: AbortSignal.timeout(TIME_LIMIT) }).catch(() => {
    throw new Error(
      `The scheduler did not answer.${body ? " It may have acted, or may yet: look at the page first." : ""}`,
    );
  });
  if (response.status === 401) throw new WrongToken("That is not the scheduler's token.");
  sessionStorage.setItem("token", token);
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({}));
  throw new Error(error ?? `The answer had status ${response.status}.`);
}

/** Returns what to tell the person. */
async function carryOut(question: Question, answers: Answers): Promise<string | undefined> {
  const response = await send(question, answers);
  if (answers.actor) sessionStorage.setItem("actor", answers.actor);
  if (question.into) {
    const place = byId(question.into);
    place.replaceChildren(...parseHtml(await response.text()).body.childNodes);
    for (const log of place.querySelectorAll("pre")) log.scrollTop = log.scrollHeight;
    return undefined;
  }
  const { message, recorded } = await response.json();
  return recorded ? message : `${message} The ledger is down, so only this replica knows of it.`;
}

/** A request that was sent cannot be taken back, so the dialog then offers no Cancel. */
function showBusy(form: HTMLFormElement, isBusy: boolean): void {
  form.ariaBusy = byId("dialog:go").ariaDisabled = String(isBusy);
  byId("dialog:cancel").textContent = isBusy ? "Close" : "Cancel";
  byId("dialog:busy").textContent = isBusy ? "Waiting for the scheduler. Closing this does not take it back." : "";
  byId("dialog:error").textContent = "";
}

function fill(form: HTMLFormElement, question: Question): void {
  const { title, quote = "", text, confirm, isRisky, reason, body, zone } = question;
  const isAsked = { reason: reason !== undefined, until: zone !== undefined, actor: body !== undefined, token: true };
  for (const name of FIELDS) {
    const input = form.elements.namedItem(name) as HTMLInputElement;
    input.value = sessionStorage.getItem(name) ?? input.defaultValue;
    input.disabled = !isAsked[name];
    if (name === "reason")
      [input.required, input.placeholder, input.pattern] =
        reason === "required" ? [true, "", ".*\\S.*"] : [false, "Optional", ".*"];
  }
  const texts = {
    "dialog:title": title,
    "dialog:quote": quote,
    "dialog:text": text,
    "dialog:until": `A time from now, such as 2h or 1d, or YYYY-MM-DD HH:MM in ${zone}. Empty: until resumed.`,
    "dialog:go": confirm,
  };
  for (const [id, value] of Object.entries(texts)) byId(id).textContent = value;
  byId("dialog:go").className = isRisky ? "risky" : "primary";
  showBusy(form, false);
}

export function offerControls(dialog: HTMLDialogElement): void {
  const form = dialog.firstElementChild as HTMLFormElement;
  let asked: Question | undefined;
  // Controls are sent one after the other, so that they take effect in the order in which they were confirmed.
  let lastSent: Promise<unknown> = Promise.resolve();

  async function goAhead(): Promise<void> {
    const question = asked;
    if (!question || form.ariaBusy === "true") return;
    const given = [...new FormData(form)].map(([name, value]) => [name, String(value).trim()]);
    const act = (): Promise<string | undefined> =>
      carryOut(question, Object.fromEntries(given.filter(([, value]) => value)));
    const [line, subject] = [document.createElement("p"), question.title.replace(/\?$/, "")];
    showBusy(form, true);
    toast(line, `${subject}: waiting for the scheduler.`);
    try {
      const message = await (question.body ? (lastSent = lastSent.then(act, act)) : act());
      if (asked === question) dialog.close();
      if (message) toast(line, message, TOAST_STAYS);
      else line.remove();
      if (question.into && asked === question) byId(question.into).focus();
    } catch (error) {
      const { message } = error as Error;
      // The dialog may by now be asking something else.
      if (asked !== question) return toast(line, `${subject}: ${message}`, 4 * TOAST_STAYS);
      line.remove();
      if (!dialog.open) dialog.showModal();
      showBusy(form, false);
      byId("dialog:error").textContent = message;
      if (error instanceof WrongToken) (form.elements.namedItem("token") as HTMLInputElement).select();
    } finally {
      await refresh();
    }
  }

  document.addEventListener("click", ({ target }) => {
    const data = (target as Element).closest<HTMLElement>("[data-question]")?.dataset.question;
    if (!data) return;
    fill(form, (asked = JSON.parse(data) as Question));
    // Reading changes nothing, so it needs no confirmation once the token is known.
    if (asked.into && sessionStorage.getItem("token")) return void goAhead();
    dialog.showModal();
    form.querySelector<HTMLElement>("input:enabled")?.focus();
  });
  form.addEventListener("reset", () => dialog.close());
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    void goAhead();
  });
}
