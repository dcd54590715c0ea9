import type { NotifyEvent, StepFailure } from "../common/pipeline/execution";
import { MAIN_STEPS, PIPELINE } from "../common/pipeline/jobs";
import type { Progress } from "../common/pipeline/progress";
import type { Failure, JobReport } from "../common/pipeline/report";

export interface Cause extends Failure {
  readonly step: StepFailure["step"];
  /** The job that ran the step, and the id of its Glue run, where there was one. */
  readonly glueJob: StepFailure["step"];
  readonly attempt?: string;
}

/** What a Cause may hold when it is JSON: a Glue run, or a Lambda's error. */
interface Details {
  readonly Id?: string;
  readonly JobRunState?: string;
  readonly ErrorMessage?: string;
  readonly errorMessage?: string;
}

function detailsOf(text: string): Details {
  try {
    return JSON.parse(text) ?? {};
  } catch {
    return {};
  }
}

function explain(error: string, text: string, details: Details): Failure {
  const reason = details.ErrorMessage || details.errorMessage || (details.JobRunState ? "" : text);
  if (error === "UsageError") return { kind: "input", message: reason };
  if (error === "LeaseTimeout") return { kind: "transient", message: reason };
  if (error.startsWith("Glue.") && `${error} ${text}`.includes("AccessDenied")) {
    return { kind: "data", message: `Glue refused to start the job. Grant the right that it names: ${reason}` };
  }
  if (error === "Glue.ConcurrentRunsExceededException") {
    return { kind: "transient", message: "Glue would not start the job, since another run of it is still going." };
  }
  if (error === "States.Timeout" || details.JobRunState === "TIMEOUT") {
    return { kind: "internal", message: "It ran past its time limit, and was stopped." };
  }
  if (details.JobRunState === "STOPPED") return { kind: "internal", message: "Somebody stopped its Glue run." };
  if (details.JobRunState) {
    return { kind: "internal", message: reason || `Its Glue run ended as ${details.JobRunState}, and gave no reason.` };
  }
  return { kind: "internal", message: reason ? `${reason} (${error})` : error };
}

/** The steps that failed inside Pipeline. If none did, the job was killed, and the steps that were running get its cause. */
function stepsBehind(ofJob: Cause, reports: readonly JobReport[], timeline: readonly Progress[]): Cause[] {
  const steps = MAIN_STEPS.map((step) => {
    const last = timeline.findLast((each) => each.event !== "note" && each.event !== "working" && each.step === step);
    const told: Failure | undefined =
      last?.event === "failed" && last.error ? { kind: "internal", message: last.error } : undefined;
    const report = reports.find(({ job }) => job === step);
    return { step, failure: report?.error ?? told, isRunning: !report && last?.event === "started" };
  });
  const failed = steps.flatMap(({ step, failure }) => (failure ? [{ ...ofJob, step, ...failure }] : []));
  const cutShort = steps.flatMap(({ step, isRunning }) => (isRunning ? [{ ...ofJob, step }] : []));
  return [failed, cutShort].find((causes) => causes.length > 0) ?? [ofJob];
}

/** Explains each failure of the run: in the job's own words if it left a report, or else from what AWS says. */
export function causesOf(
  { outcome }: NotifyEvent,
  reports: readonly JobReport[],
  timeline: readonly Progress[],
): Cause[] {
  if (!outcome) return [];
  const failures = "branches" in outcome ? outcome.branches.filter((branch) => "error" in branch) : [outcome];
  return failures.flatMap(({ step, error }) => {
    const details = detailsOf(error.Cause ?? "");
    const reported = reports.find((report) => report.job === step)?.error;
    const cause = {
      step,
      glueJob: step,
      attempt: details.Id,
      ...(reported ?? explain(error.Error, error.Cause ?? "", details)),
    };
    return step === PIPELINE ? stepsBehind(cause, reports, timeline) : [cause];
  });
}
