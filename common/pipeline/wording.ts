/** A run in words, for the terminal, the notification and the status page. */
import { duration } from "../durations";
import { count, plural, shellCommand, shorten, size, sum, tally } from "../wording";
import type { MachineName } from "./input";
import { MAIN_STAGES, PIPELINE } from "./jobs";
import type { Changes, RunSummary, TableReport } from "./report";

export const rejectsOf = (table: TableReport): number => sum(Object.values(table.rejected ?? {}));

/** The `athenafarm` command that starts a machine with this input. `where` holds the flags that say where it runs. */
export function runCommand(machine: MachineName, input: unknown, where: readonly string[]): string {
  if (machine === "Job") {
    const { job = "NAME", ...inputs } = Object(input) as Record<string, unknown>;
    const flags = Object.entries(inputs).flatMap(([name, value]) => [`--${name}`, String(value)]);
    return shellCommand(["athenafarm", "job", String(job), ...where, ...flags]);
  }
  const json = JSON.stringify(input);
  const flags = json === "{}" ? [] : ["--input", json];
  return shellCommand(["athenafarm", "run", machine.toLowerCase(), ...where, ...flags]);
}

type Facts = Omit<RunSummary, "headline">;

/** The figures of all models, shipped or not. */
export const modelsOf = ({ tables, models }: Facts): [string, TableReport][] =>
  Object.entries({ ...tables, ...models });

export const changedRows = ({ inserted, updated, deleted }: Changes): number => inserted + updated + deleted;

function outcomeOf(machine: MachineName, facts: Facts): string {
  const { sync, withoutSync, maintenance, notes, seconds } = facts;
  const gold = modelsOf(facts).map(([, table]) => table);
  const rows = plural(sum(gold.map((table) => table.rows)), "row");
  const maintained = Object.values(maintenance ?? {});
  const files = (when: "filesBefore" | "filesAfter"): number => sum(maintained.map((table) => table[when]));
  const parts = [
    notes?.[0],
    gold.length > 0 &&
      `${rows}, ${count(sum(gold.map(changedRows)))} changed, ${count(sum(gold.map(rejectsOf)))} rejected`,
    maintenance && `${plural(files("filesBefore"), "file")} became ${count(files("filesAfter"))}`,
    sync ? "PostgreSQL synced" : machine === "Main" && !withoutSync && "PostgreSQL not synced",
  ].filter(Boolean);
  return ` in ${duration(seconds)}${parts.length > 0 ? `: ${parts.join("; ")}` : ""}`;
}

/** `what` is the machine's name, or the job's for a job that ran alone. */
export function headlineOf(machine: MachineName, what: string, facts: Facts): string {
  const opening = (text = ""): string => shorten(text.split("\n", 1).join(""), 200);
  const { status, failedJob, error, warnings } = facts;
  if (status === "FAILED") {
    return `${what} FAILED${failedJob && failedJob !== what ? ` in ${failedJob}` : ""}: ${opening(error)}`;
  }
  if (warnings.length > 0)
    return `${what} succeeded with ${plural(warnings.length, "warning")}: ${opening(warnings[0])}`;
  return `${what} succeeded${outcomeOf(machine, facts)}`;
}

/** Says whether a run that failed has changed gold. */
export function goldSentence({
  status,
  publication,
}: Partial<Record<"status" | "publication", string>>): string | undefined {
  if (publication === "held") {
    return "Gold: unchanged. This run's rows are held, not published. `athenafarm sql --held` shows them.";
  }
  if (publication === "unknown") {
    return "Gold: perhaps published, since the last step was cut short. If it had begun, the next command finishes the publishing.";
  }
  return publication === "published" && status === "FAILED" ? "Gold: published." : undefined;
}

/** A sync that failed after publishing, or was killed, may have committed first. */
export function mayHaveSynced(failedJob?: string, publication?: string): boolean {
  return failedJob === MAIN_STAGES.sync ? publication !== "held" : failedJob === PIPELINE && publication === "unknown";
}

export function syncSentence({ sync, withoutSync, failedJob, publication }: RunSummary): string {
  if (withoutSync) return "No model is synced to PostgreSQL.";
  if (sync) return "PostgreSQL was synced.";
  if (mayHaveSynced(failedJob, publication))
    return "PostgreSQL holds all of its old rows or all of the new, never a mix.";
  return "PostgreSQL was not synced.";
}

/** Says how to repeat a failed run, and when that alone will not help. */
export function rerunAdvice({ errorKind, rerun }: Pick<RunSummary, "errorKind" | "rerun">): string {
  if (errorKind === "input" || errorKind === "data") {
    return `Running it again will not help until the cause is corrected. Then run: ${rerun}`;
  }
  if (errorKind === "guard") {
    return `Running it again will stop at the same guard or check. Correct the data, or force it. The command, with no force: ${rerun}`;
  }
  return `To run it again: ${rerun}`;
}

/** The message below its headline. What a reader must act on comes first, since a channel may cut off the end. */
export function bodyOf(summary: RunSummary): string {
  const changes = (table: Changes): string =>
    `${count(table.inserted)} inserted, ${count(table.updated)} updated, ${count(table.deleted)} deleted`;
  const gold = modelsOf(summary).map(([name, table]) => {
    const reasons = tally(table.rejected);
    const rejects = table.rejected ? `; ${count(rejectsOf(table))} rejected${reasons && ` (${reasons})`}` : "";
    return `${name}${summary.publication === "held" ? " (held, not published)" : ""}: ${plural(table.rows, "row")}; ${changes(table)}${rejects}`;
  });
  const checked = Object.entries(summary.checks ?? {}).map(
    ([name, { rows }]) => `Check ${name}: ${rows > 0 ? plural(rows, "wrong row") : "passed"}`,
  );
  const synced = Object.entries(summary.sync ?? {}).map(
    ([name, table]) => `${name}: ${changes(table)}, ${count(table.deactivated)} deactivated`,
  );
  const maintained = Object.entries(summary.maintenance ?? {}).map(
    ([name, { filesBefore, filesAfter, bytesBefore, bytesAfter }]) =>
      `${name}: ${plural(filesBefore, "file")} of ${size(bytesBefore)}, now ${count(filesAfter)} of ${size(bytesAfter)}`,
  );
  const paragraphs = [
    summary.status === "FAILED"
      ? [
          `Failed: ${summary.failedJob}`,
          `Cause: ${shorten(summary.error ?? "", 2000)}`,
          ...[goldSentence(summary) ?? []].flat(),
          `Logs: ${summary.logsUrl}`,
          ...(summary.rerun ? [rerunAdvice(summary)] : []),
        ]
      : [],
    summary.warnings.map((warning) => `Warning: ${warning}`),
    [...gold, ...checked],
    maintained,
    summary.notes ?? [syncSentence(summary), ...synced],
    [
      `Run ${summary.runId} took ${duration(summary.seconds)}.`,
      ...summary.jobs.map((job) => `${job.job}: ${job.status.toLowerCase()}, ${duration(job.seconds)}`),
    ],
  ];
  return paragraphs.flatMap((lines) => (lines.length > 0 ? [lines.join("\n")] : [])).join("\n\n");
}
