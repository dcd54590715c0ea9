import { messageOf } from "../../common/errors";
import type { MachineName } from "../../common/pipeline/input";
import { withDetail } from "../../common/pipeline/public-form";
import type { RunSummary } from "../../common/pipeline/report";
import type { Backend } from "./backend";

/** Fetches the keys and values that a summary hides. Someone who may not read the reports still gets the summary. */
export async function inFull(
  backend: Pick<Backend, "reports">,
  machine: MachineName,
  summary: RunSummary,
): Promise<RunSummary> {
  const hasWrongRows = Object.values(summary.checks ?? {}).some(({ rows }) => rows > 0);
  if (!summary.isPublic) return summary;
  try {
    const isHiding = hasWrongRows || JSON.stringify(summary).includes("hidden");
    return withDetail(machine, summary, isHiding ? await backend.reports(summary.runId) : []);
  } catch (error) {
    const warning = `The jobs' reports could not be read, so keys and values stay hidden: ${messageOf(error)}`;
    return { ...summary, warnings: [...summary.warnings, warning] };
  }
}
