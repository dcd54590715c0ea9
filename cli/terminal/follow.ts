import { constants } from "node:os";
import { Interrupted } from "../../common/errors";
import type { Progress } from "../../common/pipeline/progress";
import type { RunSummary } from "../../common/pipeline/report";
import { goldSentence, rerunAdvice } from "../../common/pipeline/wording";
import { paint } from "./colour";
import { printJson } from "./output";
import { ProgressView } from "./progress";
import { formatSummary, warningLines } from "./summary";

/** How long work reports its progress to the terminal, and how it learns of Ctrl-C. */
export interface Observer {
  onProgress(progress: Progress): void;
  readonly signal: AbortSignal;
}

const STOP_SIGNALS = ["SIGINT", "SIGTERM"] as const;

/** Shows the work's progress while it runs. After Ctrl-C it rejects with Interrupted. */
export async function withProgress<Result>(work: (observer: Observer) => Promise<Result>): Promise<Result> {
  const view = new ProgressView();
  const interruption = new AbortController();
  const interrupt = (signal: NodeJS.Signals): void => {
    view.close();
    interruption.abort(signal);
  };
  // Only the first signal is handled, so that a second Ctrl-C ends this process at once.
  for (const signal of STOP_SIGNALS) process.once(signal, interrupt);
  const { signal } = interruption;
  try {
    return await work({ onProgress: (progress) => (signal.aborted ? undefined : view.show(progress)), signal });
  } catch (error) {
    if (!signal.aborted) throw error;
    // A run on AWS throws its own message, which says how to stop it there.
    const hasOwnMessage = error instanceof Error && error.name !== "AbortError";
    const message = hasOwnMessage ? error.message : "Interrupted. The next run repairs what this one left.";
    throw new Interrupted(message, 128 + constants.signals[signal.reason as NodeJS.Signals]);
  } finally {
    view.close();
    for (const name of STOP_SIGNALS) process.off(name, interrupt);
  }
}

/**
 * Prints how a run ended, and sets the exit status.
 * @param json the value to print for --json, in place of the tables
 */
export function printOutcome(summary: RunSummary, json?: object): void {
  const isFailed = summary.status === "FAILED";
  if (json && summary.notes) console.error(summary.notes.join("\n"));
  if (json) printJson(json);
  // Maintenance and Extract-Tables carry on after one table fails, so their figures matter after a failure too.
  // So do the rows that a blocking check found.
  else if (!isFailed || summary.maintenance || summary.notes || summary.checks)
    console.log(`\n${formatSummary(summary)}`);
  // A warning, such as one about rows of other clients, may explain the failure.
  else for (const line of warningLines(process.stderr, summary.warnings)) console.error(line);
  if (!isFailed) return;
  const lines = [
    `\n${paint(process.stderr, "red", `${summary.failedJob ?? "The run"} failed:`)} ${summary.error}`,
    goldSentence(summary),
    summary.logsUrl && `Log: ${summary.logsUrl}`,
    summary.rerun && rerunAdvice(summary),
  ];
  console.error(lines.filter(Boolean).join("\n"));
  process.exitCode = summary.errorKind === "input" ? 2 : 1;
}
