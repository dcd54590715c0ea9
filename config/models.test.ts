import { MODELS_JOB } from "../common/pipeline/jobs";
import { parseInput } from "../common/pipeline/input";
import { SHIPPED } from "../common/pipeline/shipped";
import { declaredIn } from "./declared";
import { jobsOf } from "./deployed-jobs";
import { parseConfig } from "./load";
import { checksOf, requireDeclaredFiles, unusedFileNotes } from "./models";

const configWith = (keys: object) => parseConfig({ deployEnv: "DEV", ...keys });
const key = ["id"];

test.each([
  [{}, false],
  [{ models: {}, checks: {} }, false],
  [{ models: { totals: { key } } }, true],
  [{ models: { farm_producer_year: { keep: ["creation_date"] } } }, false],
  [{ checks: { sane: "warn" } }, true],
])("with %j, the further job is deployed: %s", (keys, isDeployed) => {
  expect(jobsOf(configWith(keys)).some(({ name }) => name === MODELS_JOB.name)).toBe(isDeployed);
});

test.each([
  [{ models: { totals: {} } }, "models.totals.key is missing"],
  [{ models: { "Per-Farm": { key } } }, "must start with a letter"],
  [{ models: { totals: { key, syncTo: "totals" } } }, "must be a schema and a table"],
  [{ models: { ibib: { key } } }, "the warehouse has a table ibib already, for a source"],
  [{ models: { farm_producer_year_rejects: { key } } }, "already, for models.farm_producer_year"],
  [{ models: { a_history: { key }, a: { key } } }, "models.a_history: the history of a has that name"],
  [{ models: { farm_producer_year_rejects_history: { key } } }, "the history of farm_producer_year_rejects has"],
  [
    { models: { a: { key } }, contract: { sap: { a_history: { key: ["id"], columns: { id: "integer" } } } } },
    "contract.sap.a_history: the history of a has that name",
  ],
  [{ models: { a_rejects: { key }, a: { key, rejects: { key } } } }, "models.a: the warehouse has a table a_rejects"],
  [{ models: { a: { key, syncTo: { table: "farm_producer_year" } } } }, "farm_producer_year is synced to"],
  [{ models: { a: { key: ["id", "ID"] } } }, "models.a.key: must name each column once"],
  [{ models: { a: { key, keep: ["planted DESC; DROP TABLE a"] } } }, "models.a.keep.0: must be a column, then"],
  [{ models: { a: { key, keep: ["length(crop)"] } } }, "models.a.keep.0: must be a column, then"],
  [{ models: { a: { key, rejects: {} } } }, "models.a.rejects.key is missing"],
  [{ models: { a: { key, syncTo: { id: "id" } } } }, "models.a.syncTo.table is missing"],
  [{ models: { a: { key, syncTo: { table: "t", scop: "" } } } }, 'Did you mean "models.a.syncTo.scope"?'],
  [{ models: { a: { key, syncTo: { table: "t", deactivate: { unless: "x" } } } } }, "deactivate.set is missing"],
  [{ period: { column: "crop_year" } }, "period.column must stay time_period_identifier, since"],
  [{ farm: false, models: { a: { key, perPeriod: true } } }, "models.a.perPeriod needs period.column"],
  [{ farm: false, models: { period: { key } } }, "models/period.sql gives :period"],
  [{ farm: false, models: { farm_producer_year: {} } }, "models.farm_producer_year.key is missing"],
  [{ farm: false, contract: { sap: { ibib: { folder: "A" } } } }, 'so it needs "key" and "columns"'],
  [{ contract: { gold: { a: { columns: { id: "id" } } } } }, "contract.gold.a.columns.id: must be one of text"],
  [{ contract: { gold: { a: { columns: { id: "text" } } } } }, '"models" has no entry of that name'],
  [{ contract: { sap: { a: { key, columns: { id: "code:size" } } } } }, "there is no code table size"],
  [{ contract: { codes: { size: { S: 1, L: "large" } } } }, "contract.codes.size.L: must be a whole number"],
  [{ contract: { codes: { tract_status: { ACTV: 1 } } } }, "contract.codes.tract_status.ACTV: must be text"],
  [{ contract: { codes: { period: { S: 1 } } } }, ":period means something else"],
  [{ models: { a: { key, syncTo: "s.t" }, b: { key, syncTo: "s.t" } } }, "models.b.syncTo"],
  [
    { contract: { sap: { ibib: { latest: ["uptime"] } } } },
    'latest: "uptime" is no declared column. Did you mean "uptim"?',
  ],
  [{ landing: { latest: ["_file", "changed_at"] } }, 'landing.latest: "changed_at" is no declared column'],
  [{ contract: { sap: { ibib: { synonyms: { nothing: ["a"] } } } } }, 'synonyms: "nothing" is no declared column'],
  [{ farm: false, trigger: { enabled: true }, landing: { marker: "_DONE" } }, "the project reads none"],
  [{ checks: { row_loss: "block" } }, "already means something"],
  [{ checks: { sane: "fail" } }, "checks.sane"],
])("%j is refused", (keys, message) => {
  expect(() => configWith(keys)).toThrow(message);
});

test.each([
  { models: { customers: { key } } },
  { contract: { sap: { farms: { key, columns: { id: "id" } } } } },
  { models: { years: { key, syncTo: "farm_records_reporting.farm_year" } } },
  { models: { total: { key: [] } } },
  {
    contract: { reference: { price: { key: ["a", "b"], columns: { a: "id", b: "id" }, schema: "s", database: "d" } } },
  },
])("%j is taken", (keys) => {
  expect(configWith(keys)).toMatchObject(keys);
});

test("the shipped project is one that a user could have written", () => {
  const shipped = declaredIn(configWith({}));
  expect(SHIPPED).toMatchObject(shipped);
  expect(Object.keys(shipped.models)).toHaveLength(2);
  expect(declaredIn(configWith({ ...SHIPPED, farm: false }))).toEqual(shipped);
  expect(declaredIn(configWith(SHIPPED))).toEqual(shipped);
});

test("an entry for a shipped model changes only what it names", () => {
  const entry = { keep: [" Creation_Date  desc nulls last"], syncTo: { table: "other.producers" } };
  const shipped = SHIPPED.models.farm_producer_year;
  expect(declaredIn(configWith({ models: { farm_producer_year: entry } })).models.farm_producer_year).toEqual({
    ...shipped,
    keep: ["creation_date DESC NULLS LAST"],
    syncTo: { ...shipped.syncTo, table: "other.producers" },
  });
});

test("an entry needs its file, and a file without an entry is pointed out", () => {
  const config = configWith({ checks: { sane: "warn" } });
  const files = { "models/farms.sql": "", "models/lines.sql": "", "models/totals.sql": "SELECT * FROM Lines" };
  expect(() => requireDeclaredFiles(config, files, "here")).toThrow("checks.sane, but here has no checks/sane.sql");
  expect(unusedFileNotes(config, files, "models")).toEqual([expect.stringContaining("models/totals.sql is not used")]);
});

test("force may name the config's checks, and no others", () => {
  const checks = checksOf(configWith({ checks: { sane: "block" } }));
  expect(parseInput("Main", { force: "sane,row_loss" }, checks).force).toEqual(["sane", "row_loss"]);
  expect(() => parseInput("Main", { force: ["same"] }, checks)).toThrow("and checks (sane)");
});
