import type { RowChange, Timeline } from "../../../common/pipeline/answers";
import { describeTimeline } from "./history";

const AT = "2026-03-15T06:00:05.300+00:00";
const CHANGE: RowChange = {
  ...{ at: AT, runId: "night", table: "lines", change: "updated", key: { order_id: 1 }, shown: {} },
  values: [{ column: "quantity", old: 1, new: 9 }],
  cause: null,
};
const ITEM = { system: "sap", table: "items", key: { item_id: 7 }, change: "updated", columns: ["quantity"] } as const;

function told(events: RowChange[], more: Partial<Timeline> = {}): string[] {
  const lines = { completeSince: AT, reachesFirstLoad: false, found: 1, listed: 1, isRejects: false };
  const answer = { since: null, year: null, label: "year", meanings: {}, tables: { lines }, events, ...more };
  return describeTimeline(answer).flatMap((each) => each.map((line) => line.trim()));
}

test.each<[RowChange["cause"], RegExp]>([
  [{ kind: "sources", rows: [ITEM], isCertain: true }, /^Cause: .* items with item_id 7 changed in quantity\.$/],
  [{ kind: "sources", rows: [ITEM], isCertain: false }, /^Possible cause: /],
  [{ kind: "sources" }, /did not record which/],
  [{ kind: "rules" }, /sources may have changed too/],
  [{ kind: "rollback", restored: "first" }, /rollback to run first/],
  [{ kind: "correction", user: "ann", reason: "Appeal\u001b 7" }, /correction by ann: Appeal\\x1b 7$/],
])("a change is told with its run, its values and its cause %j", (cause, sentence) => {
  expect(told([{ ...CHANGE, cause }])).toEqual([
    expect.stringContaining("2026-03-15 06:00:05 UTC, run night"),
    "The row with order_id 1 changed in lines.",
    "quantity from 1 to 9",
    expect.stringMatching(sentence),
    "The history of lines is complete from 2026-03-15 06:00:05 UTC.",
  ]);
});

test("a day after --since is told by its start", () => {
  const since = { time: "2026-03-14T23:59:59.999+00:00", isPresent: false, runId: null, publishedAt: null };
  expect(told([], { since })).toContain("These are the changes from 2026-03-15 00:00:00 UTC.");
});
