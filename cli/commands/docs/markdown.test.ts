import type { TableEntry } from "../../../common/pipeline/dictionary";
import { markdownOf } from "./markdown";

test("a description stays text, and a name cannot be taken for one of Mermaid's words", () => {
  const table: TableEntry = {
    name: "end",
    kind: "model",
    description: "# 1 <script>",
    reads: [],
    key: [],
    period: null,
    columns: [{ name: "a", type: "string", description: "a|b *c* _d_ e_f [g](h) `i`" }],
    checks: ["end"],
  };
  const check = { name: "end", kind: "check", description: "", reads: ["end"], level: "block" } as const;
  expect(markdownOf({ tables: [table], views: [], checks: [check] }).split("\n")).toEqual(
    expect.arrayContaining([
      "\\# 1 \\<script\\>",
      "| `a` | string | a\\|b \\*c\\* \\_d\\_ e_f \\[g\\](h) \\`i\\` |",
      "- Key: none, so it has one row",
      "- Checks: `end` (block)",
      "  t_end --> c_end",
    ]),
  );
});
