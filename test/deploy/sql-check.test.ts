import { cpSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Testing } from "cdktf";
import { UsageError } from "../../common/errors";
import { packagePath } from "../../common/paths";
import { readProjectFiles, shippedModels } from "../../config/project";
import starter from "../../config/starter/project.json";
import { AthenafarmStack, parseConfig } from "../../index";
import { checkSql } from "../../stacks/sql-check";
import { temporaryFolder } from "../pipeline/cli";
import { wheelFolder } from "../support/wheels";

jest.setTimeout(300_000);

const [projectFolder, cache] = [temporaryFolder(), temporaryFolder()];
const before = { ...process.env };

// As on a machine with no Java, no Python and an empty cache.
beforeAll(
  () => void Object.assign(process.env, { ATHENAFARM_WHEELS: wheelFolder(), ATHENAFARM_CACHE: cache, PATH: "" }),
);
afterAll(() => void (process.env = before));

test("the synth names every mistake by its file and line", () => {
  cpSync(packagePath("config", "starter"), projectFolder, { recursive: true });
  writeFileSync(join(projectFolder, "models/period.sql"), "SELEC nonsense FROM nowhere");
  writeFileSync(join(projectFolder, "models/product_sales.sql"), "SELECT product_id,\n  amout FROM order_lines");
  writeFileSync(join(projectFolder, "checks/quantity_is_positive.sql"), "-- é\nSELECT 1 FROM order_line");
  const config = parseConfig({ deployEnv: "DEV", ...starter });
  const lines = [
    "checks/quantity_is_positive.sql:2:15: There is no table order_line. Did you mean order_lines?",
    "models/period.sql:1:16: This is not valid Spark SQL, at or before 'FROM': Invalid expression / Unexpected token.",
    "models/product_sales.sql:2:3: There is no column amout. Did you mean amount?",
  ];
  expect(() => new AthenafarmStack(Testing.app(), { config, projectFolder })).toThrow(new UsageError(lines.join("\n")));
});

test("the shipped SQL passes, and so does a file that no run reads", () => {
  const ejected = [...shippedModels()].map(([name, text]) => [`models/${name}.sql`, text]);
  const files = { ...readProjectFiles(packagePath("config", "starter")), ...Object.fromEntries(ejected) };
  checkSql(parseConfig({ deployEnv: "DEV" }), files);
  expect(readdirSync(join(cache, "checked-sql"))).toHaveLength(1);
});
