import type { Plan, Stop } from "../../../common/pipeline/plan";
import { asMarkdown } from "./markdown";
import { exitCodeOf } from "./plan";
import { asText } from "./text";

const stop = (kind: Stop["kind"], ...force: string[]): Stop => ({
  job: "Transform-Models",
  kind,
  message: "The row is id=MARK-stop.",
  publicMessage: "The row is id=[hidden]. ``` @someone",
  force,
});

const PLAN: Plan = {
  label: "year",
  year: 2027,
  sources: {
    orders: { rows: 1200, inserted: 3, updated: 0, deleted: 0 },
    items: { rows: 5, inserted: 0, updated: 0, deleted: 0 },
  },
  tables: [
    {
      ...{ name: "buyers", kind: "model", status: "changed", files: ["models/buyers.sql"], path: "whole" },
      ...{ isIncremental: true, inputs: [{ table: "orders", by: ["id"] }], rows: 40, inserted: 1, updated: 2 },
      ...{ deleted: 0, columns: { name: 2 }, addedColumns: { name: "string" }, retypedColumns: {}, droppedColumns: [] },
      samples: [
        { change: "updated", id: "MARK-key", column: "name", old: "MARK-old", new: "MARK-new" },
        { change: "inserted", id: "MARK-inserted", column: null, old: null, new: null },
      ],
    },
  ],
  checks: { named: { level: "block", rows: 344, sample: [{ id: "MARK-check" }] } },
  sync: { buyers: { inserted: 1, updated: 2, deleted: 0, deactivated: 7 } },
  stops: [stop("guard", "row_loss"), stop("guard", "named")],
  isComplete: true,
  unseen: ["Without --landing the plan sees no new delivery."],
  warnings: ["One is MARK-warning."],
  publicWarnings: ["One is [hidden]."],
};

test("the terminal shows each key and value, and a comment shows the figures without any", () => {
  const marks = (text: string) => new Set(text.match(/MARK-\w+/g));
  expect(marks(asText(PLAN, []))).toEqual(marks(JSON.stringify(PLAN)));
  const comment = asMarkdown(PLAN, []);
  expect(comment).not.toContain("MARK");
  expect(comment.split("\n")).toEqual(
    expect.arrayContaining([
      "**The next run, of year 2027, would stop.**",
      "````text",
      'If all of this is intended, run with {"force":["named","row_loss"]}.',
      "> Without --landing the plan sees no new delivery.",
      "| `orders` | 1,200 | 3 | 0 | 0 |",
      "| `buyers` | changed | yes | 40 | 1 | 2 | 0 |",
      "| `named` | block | 344 |",
      "| `buyers` | 1 | 2 | 0 | 7 |",
      "Warning: One is [hidden].",
    ]),
  );
  expect(comment).not.toContain("items");
});

test.each<[string, Partial<Plan>, number, number]>([
  ["succeeds", { stops: [] }, 0, 0],
  ["meets a guard", {}, 0, 1],
  ["lacks a target", { stops: [stop("data")] }, 0, 1],
  ["gets a key twice", { stops: [stop("data")], isComplete: false }, 1, 1],
  ["has wrong SQL", { stops: [stop("input")], isComplete: false }, 2, 1],
])("the plan of a run that %s exits as the manual says", (_name, plan, plain, asked) => {
  expect([false, true].map((isAsked) => exitCodeOf({ ...PLAN, ...plan }, isAsked))).toEqual([plain, asked]);
});
