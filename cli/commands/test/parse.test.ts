import { shippedModels } from "../../../config/project";
import { findTests } from "./find";
import { parseTests } from "./parse";

const rowsOf = (rows: string) => {
  const { tests, problems } = parseTests("t.yaml", `model: m\nexpect:\n${rows}`);
  expect(problems).toEqual([]);
  return tests[0]?.expect?.rows.map(({ cells }) =>
    Object.fromEntries(Object.entries(cells).map(([name, { text }]) => [name, text])),
  );
};

test.each(["007", "NO", "0x1F", "1e3", "1.10", "12:30", "2026-01-02", "12345678901234567890.123456789012345678"])(
  "%s stays the text that was typed",
  (text) => expect(rowsOf(`- { a: ${text} }`)).toEqual([{ a: text }]),
);

test("only an unquoted null is NULL", () => {
  expect(rowsOf(`- { a: null, b: ~, c: , d: "null", e: '', F: NULL, g: !!str null }`)).toEqual([
    { a: null, b: null, c: null, d: "null", e: "", f: null, g: "null" },
  ]);
});

test("a row may repeat another, and change some of its values", () => {
  expect(rowsOf("- &first { a: 1, b: 2 }\r\n- { b: 3, <<: *first }\r\n- *first")).toEqual([
    { a: "1", b: "2" },
    { a: "1", b: "3" },
    { a: "1", b: "2" },
  ]);
});

test("a file may hold several tests, and empty documents", () => {
  const text = "# A comment\n---\nmodel: M\nexpect: []\n---\nname: second\ncheck: c\nexpect: []\n---\n";
  expect(parseTests("tests/t.yaml", text)).toMatchObject({
    problems: [],
    tests: [
      { name: "t", line: 3, kind: "model", subject: { text: "m" } },
      { name: "second", line: 6, kind: "check" },
    ],
  });
});

test.each([
  ["model: m\nexpected: []", "2:1: A test has no key expected. Did you mean expect?"],
  ["model: m\ngiven: {}", "1:1: The test compares nothing."],
  ["model: m\nexpect:", "2:1: List the rows of expect, or write [] for none."],
  ["expect: []", "1:1: Write either `model: NAME` or `check: NAME`."],
  ["model: m\ncheck: c\nexpect: []", "1:1: Write either"],
  ["- model: m", "1:1: A test starts with"],
  ["model: m\nexpect: []\nmodel: n", "3:1: model comes twice."],
  ["model: m\nexpect:\n  - { a: 1, A: 2 }", "3:13: a comes twice."],
  ["model: m\nexpect:\n  a: 1", "2:1: Write a list of rows"],
  ["model: m\nexpect:\n  - [1, 2]", "3:5: Write a row like"],
  ["model: m\ngiven:\n  - t\nexpect: []", "2:1: Under given, write each table's name"],
  ["model: m\nexpect:\n  - { a:1 }", "3:7: a:1 has no value. Put a space after a colon"],
  ["model: m\nexpect:\n  - { a: 1,200 }", "3:12: 200 has no value."],
  ["model: m\nexpect:\n  - { a: [1] }", "3:7: a takes one value."],
  ["model: m\nexpect:\n  - { a: !x y }", "3:7: Put quotes around the value of a."],
  ["model: m\nexpect:\n  - *row", "3:5: There is no anchor &row."],
  ["model: m\nexpect:\n\t- { a: 1 }", "3:1: This is not valid YAML: Tabs"],
])("%j is refused by its line", (text, message) => {
  expect(parseTests("t.yaml", text).problems[0]).toContain(`t.yaml:${message}`);
});

test("every shipped model has tests, in the file that eject copies", () => {
  const files = findTests(__dirname, true).tests.map(
    ({ file, subject }) => `${subject.text}: ${file.split("/").at(-1)}`,
  );
  expect(new Set(files)).toEqual(new Set([...shippedModels().keys()].map((name) => `${name}: ${name}.yaml`)));
});

test("a name finds a model's tests, and an unknown one is refused", () => {
  expect(findTests(__dirname, true, "tracts").tests).toHaveLength(2);
  expect(() => findTests(__dirname, false, "tracts")).toThrow('No test has the name, file, model or check "tracts"');
});
