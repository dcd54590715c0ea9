import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { packagePath } from "../../common/paths";
import { execute } from "../../local/setup/commands";
import { jsonOf, RUN_TIMEOUT_MS, startCli, temporaryFolder } from "../pipeline/cli";

jest.setTimeout(RUN_TIMEOUT_MS);

const [farm, shop, temporaryRoot] = [temporaryFolder(), temporaryFolder(), temporaryFolder()];

test("the shipped tests pass, and so does the one that init writes", async () => {
  const shipped = await jsonOf(startCli(["test", "--json"], farm));
  expect(shipped).toMatchObject({ status: "SUCCEEDED", engine: "duckdb", failed: 0 });
  expect(shipped.passed).toBeGreaterThan(20);
  await jsonOf(startCli(["init", "--json"], farm));
  expect((await jsonOf(startCli(["test", "--json"], farm))).tests).toMatchObject([
    { check: "farm_has_one_operator", file: "tests/farm_has_one_operator.yaml", line: 2, status: "PASSED" },
  ]);
});

test("a failure shows the rows that differ and exits with 1, and a wrong file exits with 2", async () => {
  await jsonOf(startCli(["init", "--no-farm", "--json"], shop));
  expect(readFileSync(join(shop, ".github/workflows/athenafarm.yml"), "utf8")).toMatch(
    /athenafarm test\n.*cdktf synth/,
  );
  const write = (quantity: string): void =>
    writeFileSync(
      join(shop, "tests/sales.yml"),
      `\uFEFFmodel: product_sales\nperiod: 2026\ngiven:\n  order_lines:\n` +
        `    - { product_id: 007, product: NO, order_year: 2026, quantity: ${quantity} }\n` +
        `expect:\n  - { product_id: 7, product: NO, quantity: 3 }\n`,
    );
  write("2");
  const failed = await startCli(["test"], shop).finished;
  expect(failed.stdout.split("\n").slice(1)).toEqual([
    "FAIL  sales (tests/sales.yml:1)",
    "      product_sales: 1 row missing (-), 1 not expected (+)",
    "         product_id  product  quantity  order_year",
    "      +  7           NO       2         2026",
    "      -  7           NO       3",
    "",
    "1 passed, 1 failed, on DuckDB.",
    "",
  ]);
  expect(failed.code).toBe(1);
  write("2.5");
  const wrong = await startCli(["test", "product_sales", "--json"], shop).finished;
  expect([wrong.code, JSON.parse(wrong.stdout).error]).toEqual([
    2,
    expect.stringMatching(
      /^tests\/sales.yml:5:57: '2.5' does not fit order_lines.quantity, whose type is bigint. Write/,
    ),
  ]);
});

test("the column tables of the manual are those of the shipped SQL", async () => {
  const script = [packagePath("dist", "scripts", "tables.js"), "--check"];
  await expect(execute(process.execPath, ["--require", packagePath("bin", "build.js"), ...script])).resolves.toBe("");
  expect(readFileSync(packagePath("docs", "tables.md"), "utf8").match(/by npm run tables -->/g)).toHaveLength(2);
});

test("docs prints each table with its key, columns and checks, and what reads what", async () => {
  const project = join(temporaryRoot, "described");
  await jsonOf(startCli(["init", project, "--no-farm", "--json"], temporaryRoot));
  const { code, stdout } = await startCli(["docs"], project).finished;
  expect(code).toBe(0);
  expect(stdout).toContain("  t_items --> t_order_lines\n");
  expect(stdout).toContain("  t_order_lines --> c_quantity_is_positive\n");
  expect(stdout).toMatch(
    /### `order_lines`\n\nOne row per item.*\n\n- Key: `item_id`, `order_year`\n.*\n.*\n- Checks: `quantity_is_positive` \(warn\)/,
  );
  expect(stdout).toMatch(/### `product_sales`[^#]*\| `product` \| string \| The product's name. \|/);
});
