import type { ExplainedRow, Matches } from "../../../common/pipeline/answers";
import { describeMatches } from "./why";

const ITEM = { table: "items", system: "sap", key: { item_id: 1 } } as const;
const ROW: ExplainedRow = {
  key: { order_id: 7 },
  values: { order_id: 7, note: "a\x1b", amount: null, reason: "no_price" },
  isInTable: true,
  lastChange: { runId: "night-2", change: "updated" },
  changedAt: "2026-10-02T06:00:00Z",
  changedValues: [{ column: "amount", old: "2.00", new: null }],
  cause: { kind: "sources", rows: [{ ...ITEM, change: "updated", values: [{ column: "n", old: 1, new: 9 }] }] },
  sources: [{ table: "items", system: "sap", found: 1, hasMore: false, rows: [{ item_id: 1, n: 9 }] }],
};

const said = (matches: Partial<Matches>, year: number | null = null): string[] => {
  const lines = { found: 1, rows: [], isRejects: false, lacks: [], untraced: [], ...matches };
  return describeMatches({ year, label: "year", meanings: { no_price: "none is set" }, tables: { lines } }).flat();
};

test("a row is told with its values, its last change, the cause and its sources", () => {
  expect(said({ rows: [ROW] }, 2026)).toEqual([
    "The row with order_id 7 is in lines.",
    "  order_id=7 note=a\\x1b reason=no_price",
    "  It changed on 2026-10-02 (run night-2): amount from 2.00 to empty.",
    "  Cause: in the delivered files, the row of items with item_id 1 changed: n from 1 to 9.",
    "  If that is wrong, it must be mended in the delivered files.",
    "  It is made from 1 row of items:",
    "    item_id=1 n=9",
    "This is year 2026. --as-of chooses another.",
  ]);
});

test("it says what it does not show or does not know", () => {
  const lines = said({ rows: [ROW], found: 1200, isRejects: true, lacks: ["total"], untraced: ["products"] });
  expect([lines[0], ...lines.slice(-3)]).toEqual([
    "The row with order_id 7 is in lines, as no_price: none is set.",
    "1,200 rows of lines match, and only the first 1 are shown. Narrow --where.",
    "lines does not keep total, which counts as NULL there.",
    "The rows of products cannot be traced through the SQL to those of lines.",
  ]);
  expect(said({ found: 0 })).toEqual([expect.stringMatching(/^No row of lines matches/)]);
});
