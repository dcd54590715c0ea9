import cases from "../glue/tests/landing_cases.json";
import { sortIntoTables } from "./delivery-layout";

test.each(Object.entries(cases.files))("the trigger sorts %s as the ingest does", (path, expected) => {
  const folders = { ...Object.fromEntries(cases.tables.map((name) => [name, name])), ...cases.folders };
  const tables = sortIntoTables([{ path, modifiedAt: new Date(1) }], cases.marker, { ...cases, folders });
  const namesWith = (kind: "data" | "markers") =>
    tables.filter((table) => table[kind].length > 0).map(({ name }) => name);
  expect({ data: namesWith("data"), markers: namesWith("markers") }).toEqual({ data: [], markers: [], ...expected });
});
