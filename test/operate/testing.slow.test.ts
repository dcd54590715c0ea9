import { jsonOf, RUN_TIMEOUT_MS, startCli, temporaryFolder } from "../pipeline/cli";

jest.setTimeout(RUN_TIMEOUT_MS);

const folder = temporaryFolder();

test("the shipped tests pass on Spark", async () => {
  const { engine, passed } = await jsonOf(startCli(["test", "--engine", "spark", "--json"], folder));
  expect([engine, passed > 20]).toEqual(["spark", true]);
});
