import { appendFileSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseConfig } from "../../../config/load";
import { shippedModels } from "../../../config/project";
import { eject } from "./eject";
import { checkEjected } from "./ejected";

const config = parseConfig({ deployEnv: "QA" });
let project = "";
const inProject = (...path: string[]): string => join(project, ...path);

beforeEach(() => {
  project = mkdtempSync(join(tmpdir(), "my project "));
  mkdirSync(inProject("config"));
  writeFileSync(inProject("config", "qa.json"), '{"deployEnv": "QA"}');
});

afterEach(() => {
  rmSync(project, { recursive: true });
  jest.restoreAllMocks();
});

function answerTo(name?: string, flags: { merged?: true } = {}) {
  const log = jest.spyOn(console, "log").mockImplementation(() => undefined);
  eject(name, { config: inProject("config", "qa.json"), json: true, ...flags });
  return JSON.parse(log.mock.lastCall?.[0]);
}

test("eject writes the shipped text, and never overwrites an edit", () => {
  const { file } = answerTo("farms");
  expect(file).toBe(inProject("models", "farms.sql"));
  expect(readFileSync(file, "utf8")).toBe(shippedModels().get("farms"));
  expect(answerTo("farms").status).toBe("SUCCEEDED");
  appendFileSync(file, "-- mine");
  expect(() => answerTo("farms")).toThrow("has your edits, so nothing was written");
  expect(readFileSync(file, "utf8")).toContain("-- mine");
});

test("eject brings the model's tests along, and never overwrites them", () => {
  const { tests } = answerTo("farms");
  expect(tests).toBe(inProject("tests", "farms.yaml"));
  expect(readFileSync(tests, "utf8")).toContain("model: farms\n");
  writeFileSync(tests, "# mine");
  answerTo("farms");
  expect(readFileSync(tests, "utf8")).toBe("# mine");
});

test("eject lists the models, and which others carry a column to gold", () => {
  const { models } = answerTo();
  expect(
    Object.fromEntries(models.map((each: { name: string; alsoEject: object }) => [each.name, each.alsoEject])),
  ).toMatchObject({
    farm_outcomes: { farm_producer_year: [] },
    farm_candidates: { farm_producer_year: [] },
    farms: { farm_producer_year: ["farm_candidates"], tract_producer_year: ["tract_candidates"] },
    tract_years: { tract_producer_year: ["tract_outcomes"] },
  });
  expect(answerTo("farm_producer_year").alsoEject).toEqual({ farm_producer_year: [] });
  expect(answerTo("period").alsoEject).toEqual({});
  expect(() => answerTo("farm_outcome")).toThrow(/Did you mean farm_outcomes\? They are customers, /);
  expect(() => answerTo("../farms")).toThrow('No shipped model is called "../farms"');
});

test("doctor says when the shipped model has changed since the eject, until that is merged", () => {
  const { file } = answerTo("offices");
  const original = inProject("models", ".ejected", "offices.sql");
  appendFileSync(file, "HAVING count(*) = 1");
  appendFileSync(original, "-- An older release had this comment.");
  expect(checkEjected(project, config)).toMatchObject([{ subject: "models/offices.sql", level: "ok" }]);
  writeFileSync(original, "SELECT 'an older release'");
  expect(checkEjected(project, config)).toMatchObject([
    { level: "warning", found: expect.stringContaining("has changed") },
  ]);
  answerTo("offices", { merged: true });
  expect(checkEjected(project, config)).toMatchObject([{ level: "ok" }]);
  expect(readFileSync(file, "utf8")).toContain("HAVING");
});

test("a file of the project's own is no ejected model, though it has the name of one", () => {
  answerTo("customers");
  writeFileSync(inProject("models", "customers.sql"), "SELECT 1 AS id");
  expect(checkEjected(project, { ...config, models: { customers: { key: ["id"] } } })).toEqual([]);
  expect(checkEjected(project, { ...config, farm: false })).toEqual([]);
  writeFileSync(inProject("config", "qa.json"), '{"farm": false}');
  expect(() => answerTo("period")).toThrow("leaves out the shipped project, so there is no model to eject");
});
