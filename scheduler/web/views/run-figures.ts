/** The cards of a run's page that show what it did to the data. */
import { html } from "hono/html";
import { SHIPPED } from "../../../common/pipeline/shipped";
import { goldSentence, mayHaveSynced } from "../../../common/pipeline/wording";
import { count, plural, size } from "../../../common/wording";
import type { TableFigures } from "../figures";
import type { RunDetail } from "../run-details";
import { isOutside } from "../usual";
import { badge, between, card, fold, type Html, note, type Part, table, UNUSUAL } from "./parts";

function changesTable(
  tables: Readonly<Record<string, TableFigures>> = {},
  last: "rows" | "deactivated",
  isHeld = false,
): Part {
  const rows = Object.entries(tables).map(([name, figures]) => {
    const counts = [figures.inserted, figures.updated, figures.deleted, figures[last]];
    return { cells: [name, ...counts.map((value) => value !== undefined && count(value))] };
  });
  const columns = [
    "Table",
    "New",
    "Updated",
    "Deleted",
    last === "rows" ? (isHeld ? "Rows held" : "Rows now") : "Deactivated",
  ];
  return rows.length > 0 && table(columns, rows);
}

function rowsCard({ tables, models, sources, figuresProblem, state, publication }: RunDetail): Part {
  const isHeld = publication === "held";
  const ofGold = goldSentence({ status: state.toUpperCase(), publication });
  const output = changesTable({ ...tables, ...models }, "rows", isHeld);
  const ingested = changesTable(sources, "rows");
  const parts = [
    ofGold && html`<p>${ofGold}</p>`,
    output,
    ingested && (output ? fold("sources", "Source tables", ingested) : ingested),
    figuresProblem && note(`The figures by table cannot be read. ${figuresProblem}`),
  ];
  return parts.some(Boolean) && card("rows", isHeld ? "Rows held, not published" : "Rows changed", parts);
}

/** The summary of an earlier release has no `reasons`, and only the shipped models had rejects then. */
function rejectsCard({ rejects = {}, reasons = SHIPPED.contract.reasons, usual }: RunDetail): Part {
  const rows = Object.entries(rejects)
    .filter(([reason, found]) => found > 0 || isOutside(found, usual.rejects[reason]))
    .sort(([, a], [, b]) => b - a)
    .map(([reason, found]) => {
      const range = usual.rejects[reason];
      const cells = [
        html`${reason} <small>${Object.hasOwn(reasons, reason) && reasons[reason]}</small>`,
        [isOutside(found, range) && UNUSUAL, " ", count(found)],
        range ? between(range, count) : "not known yet",
      ];
      return { cells };
    });
  return rows.length > 0 && card("rejects", "Rejects", table(["Reason", "Rows", "Usually"], rows));
}

function checksCard({ checks = {} }: RunDetail, samples: Part): Part {
  const found = Object.entries(checks);
  const resultOf = (level: string, rows: number): Html => {
    if (rows === 0) return badge("succeeded", "passed");
    return level === "block" ? badge("failed") : badge("degraded", "warning");
  };
  const rows = found.map(([name, { level, rows }]) => ({ cells: [name, resultOf(level, rows), count(rows)] }));
  const hasWrongRows = found.some(([, check]) => check.rows > 0);
  return (
    rows.length > 0 && card("checks", "Checks", table(["Check", "Result", "Wrong rows"], rows), hasWrongRows && samples)
  );
}

function syncCard(run: RunDetail): Part {
  const { machine, state, isSynced, sync, withoutSync, tables, startedAt, failedStep, publication } = run;
  if (withoutSync || (machine !== "Main" && !isSynced)) return undefined;
  if (!startedAt || state === "running") return undefined;
  // A sync that was killed, or left no report, may have committed.
  const isKnown = state === "succeeded" ? tables && !sync : failedStep && !mayHaveSynced(failedStep, publication);
  const unsynced = isKnown
    ? "PostgreSQL was not synced."
    : "No sync is on record. PostgreSQL holds all of its old rows or all of the new, never a mix.";
  return card(
    "sync",
    "Sync",
    html`<p>${isSynced ? "PostgreSQL was synced." : unsynced}</p>`,
    changesTable(sync, "deactivated"),
  );
}

function maintenanceCard({ maintenance = {} }: RunDetail): Part {
  const rows = Object.entries(maintenance).map(([name, { filesBefore, filesAfter, bytesAfter }]) => ({
    cells: [name, count(filesBefore), count(filesAfter), size(bytesAfter)],
  }));
  return rows.length > 0 && card("files", "Files", table(["Table", "Before", "After", "Size"], rows));
}

function sentencesCard(id: string, title: string, sentences: readonly string[] = [], mark?: Html): Part {
  return (
    sentences.length > 0 &&
    card(
      id,
      title,
      sentences.map((sentence) => html`<p>${mark} ${sentence}</p>`),
    )
  );
}

/** `samples` is the place where the checks' sample rows can be asked for. */
export function figureCards(run: RunDetail, samples: Part): Part {
  return [
    sentencesCard("warnings", plural(run.warnings?.length ?? 0, "warning"), run.warnings, badge("degraded", "warning")),
    sentencesCard("notes", "Result", run.notes),
    rowsCard(run),
    rejectsCard(run),
    checksCard(run, samples),
    syncCard(run),
    maintenanceCard(run),
  ];
}
