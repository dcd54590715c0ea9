import { readFileSync } from "node:fs";
import { z } from "zod";
import { packagePath } from "../../common/paths";
import { jsonSchema } from "../../config/schema";
import { configReference, keysOf } from "./config";
import { referencePages } from "./pages";

test.each(referencePages())("%s is that of the code (npm run reference writes it)", (page, text) => {
  expect(readFileSync(packagePath(page), "utf8")).toBe(text);
});

test("every key of the config has a description", () => {
  const keys = keysOf(jsonSchema());
  expect(keys.map(({ path }) => path)).toEqual(
    expect.arrayContaining(["jobs.NAME.workers", "models.NAME.syncTo.stamp.time", "subscribers[].endpoint"]),
  );
  expect(keys.filter(({ schema }) => !schema.description).map(({ path }) => path)).toEqual([]);
});

test("a key's row has its values, limits, default and link, and its text stays text", () => {
  const schema = z.object({
    size: z.int().min(2).max(9).default(4).describe("Of <a> | *b*. See docs/aws.md#logs."),
    mode: z.enum(["x", "y"]).nullable().describe("As `a_*`."),
  });
  expect(
    configReference(z.toJSONSchema(schema, { io: "input" }))
      .split("\n")
      .slice(-2),
  ).toEqual([
    "| `size` | Whole number from 2 up to 9 | Of \\<a> \\| \\*b\\*. See [aws.md](aws.md#logs). Default: `4`. |",
    '| `mode` | `"x"`, `"y"`, `null` | As `a_*`. Required. |',
  ]);
});
