import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { parseConfig } from "./load";
import { projectArguments, readProjectFiles } from "./project";
import { layoutOf } from "./sap-tables";

function read(files: Record<string, string | Buffer>) {
  const project = mkdtempSync(join(tmpdir(), "my project "));
  try {
    for (const [path, text] of Object.entries(files)) {
      mkdirSync(dirname(join(project, path)), { recursive: true });
      writeFileSync(join(project, path), text);
    }
    return readProjectFiles(project);
  } finally {
    rmSync(project, { recursive: true });
  }
}

test("a project's SQL is read by its path, and travels as one file", () => {
  const others = { "models/.ejected/farms.sql": "old", "models/.#farms.sql": "", "models/README.md": "" };
  const files = read({ "models/farms.sql": Buffer.from("\ufeffSELECT 1", "utf16le"), "checks/a.sql": "b", ...others });
  expect(projectArguments(files, String)).toEqual({
    "--project_files": '{"checks/a.sql":"b","models/farms.sql":"SELECT 1"}',
  });
  expect(projectArguments(read(others), String)).toEqual({});
});

test.each([
  [{ "models/Farms.SQL": "" }, "Farms.SQL: rename the file"],
  [{ "checks/a.sql": " ".repeat(300_000) }, "a.sql is larger than 256 KB"],
])("a file that cannot be used is refused (%#)", (files, message) => {
  expect(() => read(files)).toThrow(message);
});

test("the trigger waits for a new SAP table too", () => {
  const config = parseConfig({ deployEnv: "QA", contract: { sap: { zarea: { key: ["id"], columns: { id: "id" } } } } });
  expect(JSON.parse(layoutOf(config)).folders).toMatchObject({ ibib: "ibib", zarea: "zarea" });
});
