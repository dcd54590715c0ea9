import fc from "fast-check";
import { SHIPPED } from "../common/pipeline/shipped";
import { readOutcome } from "./outcome";
import { figuresOf } from "./web/figures";

test("a summary gives the rows changed in all tables, and whether PostgreSQL was synced", () => {
  const table = { inserted: 1, updated: 2, deleted: 3 };
  const output = JSON.stringify({
    isPublic: true,
    headline: "Main succeeded",
    tables: { a: table, b: table },
    sync: { a: table },
    notified: true,
  });
  expect(readOutcome({ output })).toMatchObject({
    message: "Main succeeded",
    changes: { inserted: 2, updated: 4, deleted: 6 },
    isSynced: true,
    isNotified: true,
  });
});

test("{} means unknown, never zero", () => {
  expect(readOutcome({ output: "{}" })).toEqual({ warnings: [], isSynced: false, isNotified: false });
});

test("a cause is a summary or plain text", () => {
  const cause = JSON.stringify({
    isPublic: true,
    error: "too few rows",
    errorKind: "guard",
    logsUrl: "javascript:alert(1)",
  });
  expect(readOutcome({ error: "RunFailed", cause })).toMatchObject({
    message: "too few rows",
    errorKind: "guard",
    logsUrl: undefined,
  });
  expect(readOutcome({ error: "States.Runtime", cause: "no such path" }).message).toBe("States.Runtime: no such path");
});

test("any JSON is accepted, and gives only finite counts", () => {
  const summary = fc.dictionary(fc.constantFrom("tables", "sync", "warnings", "error", "logsUrl"), fc.jsonValue());
  const property = fc.property(fc.oneof(summary, fc.jsonValue()), (value) => {
    const { changes = {} } = readOutcome({ output: JSON.stringify(value) });
    expect(Object.values(changes).every(Number.isFinite)).toBe(true);
  });
  fc.assert(property, { seed: 1 });
});

test("rejects are summed by reason, and the guards of two jobs make one force", () => {
  const tables = { a: { rejected: { no_office: 2, no_farm: 1 } }, b: { rejected: { no_farm: 4 } } };
  const error = 'Run with {"force": ["row_loss"]}.\nRun with {"force": ["reject_share", "row_loss"]}.';
  const read = (errorKind: string) =>
    readOutcome({ cause: JSON.stringify({ isPublic: true, tables, error, errorKind }) });
  expect(read("guard")).toMatchObject({ rejects: { no_office: 2, no_farm: 5 }, force: ["reject_share", "row_loss"] });
  expect(read("data").force).toBeUndefined();
});

test("a guard after a forced check is passed only together with that check", () => {
  const checks = {
    named: { level: "block", rows: 2 },
    clean: { level: "block", rows: 0 },
    mild: { level: "warn", rows: 9 },
  };
  const cause = JSON.stringify({ checks, errorKind: "guard", error: 'Run with {"force": ["sync_changes"]}.' });
  expect(readOutcome({ cause }).force).toEqual(["named", "sync_changes"]);
});

test("an earlier release's cause and warnings are withheld, but its guard can still be forced", () => {
  const error = 'Customer 42 would go. Run with {"force": ["row_loss"]}.';
  const failed = readOutcome({ cause: JSON.stringify({ errorKind: "guard", error }) });
  const warned = readOutcome({ output: JSON.stringify({ headline: "Customer 42", warnings: ["Customer 42"] }) });
  expect(JSON.stringify([failed, warned])).not.toContain("42");
  expect(failed.force).toEqual(["row_loss"]);
});

test("an earlier release's reasons of rejects are hidden, but for the shipped ones", () => {
  const [shipped = ""] = Object.keys(SHIPPED.contract.reasons);
  const table = { inserted: 0, updated: 0, deleted: 0, rejected: { [shipped]: 1, "Ann left": 2, "Ann moved": 3 } };
  const summary = { headline: "Main succeeded", tables: { table } };
  const outcome = readOutcome({ output: JSON.stringify(summary) });
  expect(outcome).toMatchObject({ message: "Main succeeded", rejects: { [shipped]: 1, "[hidden]": 5 } });
  expect(JSON.stringify([outcome, figuresOf(summary)])).not.toContain("Ann");
});
