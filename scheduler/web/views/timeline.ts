import { html } from "hono/html";
import { SECOND } from "../../../common/durations";
import type { StepStatus, Timeline } from "../run-details";
import type { RunStatus } from "../status";
import { isOutside } from "../usual";
import { badge, between, type Html, note, type Part, timeTaken, took, UNUSUAL } from "./parts";

/** A step of no length would otherwise be invisible. */
const LEAST_PERCENT = 0.8;

/** A step that is under way, or was cut short, is unusual only once it has taken too long. */
function usualView({ state, seconds, usual }: StepStatus): Part {
  const isUnusual = usual && (state === "succeeded" ? isOutside(seconds, usual) : seconds > usual.high);
  return usual && html`<small>usually ${between(usual, took)} ${isUnusual && UNUSUAL}</small>`;
}

/** One bar for each step, placed within the run's whole time. `extra` adds to a step's line. */
export function timelineView(run: RunStatus, timeline: Timeline, extra?: (step: StepStatus) => Part): Part {
  const { steps, stepsProblem } = timeline;
  const offsetOf = (step: StepStatus): number =>
    Math.max(Date.parse(step.startedAt) - Date.parse(run.startedAt ?? step.startedAt), 0) / SECOND;
  const whole = Math.max(run.seconds ?? 0, ...steps.map((step) => offsetOf(step) + step.seconds)) || 1;
  const percent = (seconds: number, least = 0): string => `${Math.max((100 * seconds) / whole, least).toFixed(2)}%`;
  const line = (step: StepStatus): Html =>
    html`<li class="${step.state}">
      <span class="name">${step.name}</span>
      <svg aria-hidden="true">
        <rect x="${percent(offsetOf(step))}" width="${percent(step.seconds, LEAST_PERCENT)}" height="100%" rx="3" />
      </svg>
      <span class="time">${timeTaken(step)}</span> ${badge(step.state)}
      <span class="extra">${extra?.(step)}</span> ${usualView(step)}
    </li>`;
  const isWaiting = run.state === "running" && steps.length === 0 && !stepsProblem;
  return [
    steps.length > 0 &&
      html`<ol class="timeline">
        ${steps.map(line)}
      </ol>`,
    isWaiting && note("No step has started. The run is starting up, or waiting for another to end."),
    stepsProblem && note(`The steps cannot be read. ${stepsProblem}`),
  ];
}
