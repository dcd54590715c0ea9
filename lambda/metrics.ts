import { MAIN_STEPS } from "../common/pipeline/jobs";
import type { RunSummary } from "../common/pipeline/report";
import { changedRows, modelsOf, rejectsOf } from "../common/pipeline/wording";

/** Log events in CloudWatch's embedded metric format: one for the run, and one for each model and each step. */
export function metricEvents(summary: RunSummary, namespace: string, pipeline: string, now: Date): object[] {
  const event = (dimensions: Record<string, string>, values: Record<string, number>, Unit = "Count"): object => {
    const Metrics = Object.keys(values).map((Name) => ({ Name, Unit }));
    const directive = { Namespace: namespace, Dimensions: [Object.keys(dimensions)], Metrics };
    return { _aws: { Timestamp: now.getTime(), CloudWatchMetrics: [directive] }, ...dimensions, ...values };
  };
  // Rows that were held back are not in gold.
  const tables = summary.publication === "held" ? [] : modelsOf(summary);
  const steps = summary.jobs.filter(({ job }) => MAIN_STEPS.some((step) => step === job));
  const anomalies = tables.filter(([, table]) => table.anomaly);
  return [
    event({ Pipeline: pipeline }, { Warnings: summary.warnings.length, RowDeltaAnomaly: anomalies.length }),
    ...tables.map(([name, table]) =>
      event(
        { Pipeline: pipeline, Table: name },
        { Rows: table.rows, RowDelta: changedRows(table), Rejects: rejectsOf(table) },
      ),
    ),
    ...steps.map(({ job, seconds }) => event({ Pipeline: pipeline, Step: job }, { StepTime: seconds }, "Seconds")),
  ];
}
