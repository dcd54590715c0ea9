import { packagePath } from "../../common/paths";
import { execute } from "../../local/setup/commands";

// It fails on any wrong row, ours or a rival's.
test("the benchmark takes the pipeline and its rivals through every kind of night", async () => {
  const output = await execute("npm", ["run", "bench", "--", "--rows", "2000", "--dms", "--own-table"], {
    cwd: packagePath(),
  });
  for (const run of ["first load, no sync", "first sync", "0.1% night", "idle night", "5% night"]) {
    const rivals = ["Spark", "baseline", "DMS feed", "own table", ...(run === "first sync" ? [] : ["plain DuckDB"])];
    for (const rival of rivals) expect(output).toContain(`| ${run}: ${rival}`);
  }
  for (const question of ["changes", "why, of a customer", "rejects"]) expect(output).toContain(`| ${question} `);
}, 3_600_000);

test("the benchmark times each command on other shapes of input, and checks their rows", async () => {
  const words = ["run", "bench", "--", "breadth", "csv", "years", "--rows", "5000"];
  const output = await execute("npm", words, { cwd: packagePath() });
  expect(output).toContain("| 120 columns of CSV, 5,000 rows: 0.1% night, with sync ");
  expect(output).toContain("| Five closed years, 5,000 rows: Maintenance ");
}, 3_600_000);

test("the benchmark races two versions, and sets a night beside the plain recomputation", async () => {
  const words = ["run", "bench", "--", "against", ".", "--rows", "2000", "--nights", "1", "--lanes", "changes"];
  const output = await execute("npm", words, { cwd: packagePath() });
  expect(output).toMatch(/from change files, with sync: [\d.]+ times as fast as plain DuckDB/);
  expect(output).toContain("| Maintenance, after one night ");
}, 3_600_000);
