import { adviceOn } from "../alerts";
import type { Run } from "../ledger/rows";
import { consoleUrl, pagePath, STATE_WORDS } from "../runs";

/** `failing`: someone must act. `degraded`: something is wrong, but slots still start and the data will catch up. */
export type Verdict = "ok" | "degraded" | "failing";

/** The control that mends a problem. */
export interface Offer {
  readonly action: "run" | "resume" | "dismiss";
  readonly entry: string;
  /** The guards that may be forced. With them come the latest run that they stopped, and what it found. */
  readonly force?: readonly string[];
  readonly stoppedRun?: string;
  readonly figures?: string;
}

export interface Reason {
  readonly level: Exclude<Verdict, "ok">;
  readonly what: string;
  readonly why?: string;
  readonly action: string;
  /** In the AWS console. */
  readonly url?: string;
  /** The run's page, relative to the status page. */
  readonly page?: string;
  readonly failedStep?: string;
  readonly offer?: Offer;
}

export function verdictOf(reasons: readonly Reason[]): Verdict {
  return reasons.some(({ level }) => level === "failing") ? "failing" : reasons.length > 0 ? "degraded" : "ok";
}

export function runReason(level: Reason["level"], who: string, run: Run, action = adviceOn(run)): Reason {
  const url = run.outcome?.logsUrl ?? consoleUrl(run);
  const { message: why, failedJob: failedStep } = run.outcome ?? {};
  return { level, what: `${who} ${STATE_WORDS[run.state]}`, why, action, url, page: pagePath(run), failedStep };
}
