/** Reads the YAML of a test file. Names and values are left to the job, which knows the tables. */
import { basename, extname } from "node:path";
import { closest, distance } from "fastest-levenshtein";
import { type Document, isAlias, isMap, isNode, isScalar, isSeq, LineCounter, parseAllDocuments } from "yaml";
import type { Cell, Test, TestRows } from "../../../common/pipeline/tests";

const KEYS = ["name", "model", "check", "period", "as_of", "given", "expect", "rejects"];
const NULLS = ["", "~", "null", "Null", "NULL"];
const ROW = "- { column: value }";

interface Entry {
  readonly key: unknown;
  readonly value: unknown;
}

class TestReader {
  readonly problems: string[] = [];

  constructor(
    private readonly file: string,
    private readonly lines: LineCounter,
    private readonly document: Document,
  ) {}

  test(): Test | undefined {
    const { contents, errors } = this.document;
    // The later errors mostly follow from the first.
    if (errors[0]) return this.refuse(errors[0].pos[0], `This is not valid YAML: ${errors[0].message}.`);
    if (contents === null || this.isNull(contents)) return undefined;
    if (!isMap(contents))
      return this.refuse(
        contents,
        "A test starts with `model: NAME` or `check: NAME`. Put a line --- between two tests.",
      );
    const entries = this.entries(contents);
    for (const [name, { key }] of entries) {
      const meant = closest(name, KEYS);
      const fix = distance(name, meant) <= 2 ? `Did you mean ${meant}?` : `The keys are ${KEYS.join(", ")}.`;
      if (!KEYS.includes(name)) this.refuse(key, `A test has no key ${name}. ${fix}`);
    }
    if (this.problems.length > 0) return undefined;
    const [name, model, check, period, as_of] = ["name", "model", "check", "period", "as_of"].map((key) => {
      const entry = entries.get(key);
      return entry && this.cell(entry);
    });
    const [expect, rejects] = ["expect", "rejects"].map((key) => {
      const entry = entries.get(key);
      // A forgotten list must not pass for an empty one.
      if (entry && this.isNull(entry.value)) this.refuse(entry.key, `List the rows of ${key}, or write [] for none.`);
      return entry && this.rows(entry);
    });
    const subject = model ?? check;
    if (!subject?.text || (model && check))
      return this.refuse(contents, "Write either `model: NAME` or `check: NAME`.");
    if (!expect && !rejects)
      this.refuse(contents, "The test compares nothing. Add `expect`, with the rows or with [].");
    return {
      file: this.file,
      line: this.position(contents).line,
      place: this.place(contents),
      name: name?.text ?? basename(this.file, extname(this.file)),
      kind: model ? "model" : "check",
      subject: { ...subject, text: subject.text.toLowerCase() },
      period,
      as_of,
      given: this.given(entries.get("given")),
      expect,
      rejects,
    };
  }

  private given(entry?: Entry): Test["given"] {
    if (!entry || this.isNull(entry.value)) return {};
    if (!isMap(entry.value))
      this.refuse(entry.key, "Under given, write each table's name and a colon, with its rows below.");
    return Object.fromEntries([...this.entries(entry.value)].map(([table, rows]) => [table, this.rows(rows)]));
  }

  private rows({ key, value }: Entry): TestRows {
    if (!isSeq(value) && !this.isNull(value)) this.refuse(key, `Write a list of rows here, each like \`${ROW}\`.`);
    const rows = (isSeq(value) ? value.items : []).map((item) => {
      const row = this.resolved(item);
      if (!isMap(row)) this.refuse(item, `Write a row like \`${ROW}\`.`);
      const cells = [...this.entries(row)].map(([column, entry]) => [column, this.cell(entry)]);
      return { place: this.place(item), cells: Object.fromEntries(cells) };
    });
    return { place: this.place(key), rows };
  }

  private cell({ key, value }: Entry): Cell {
    if (value === null) {
      const cause = `${key} has no value. Put a space after a colon, and quotes around a value that has a comma`;
      this.refuse(key, `${cause}. A number takes no comma.`);
    } else if (!isScalar(value)) this.refuse(key, `${key} takes one value. If this is text, put quotes around it.`);
    // YAML takes the start of such a text for a tag, and drops it.
    else if (value.tag && !value.tag.endsWith(":str")) this.refuse(key, `Put quotes around the value of ${key}.`);
    return { place: this.place(key), text: isScalar(value) && !this.isNull(value) ? String(value.value) : null };
  }

  /** By name, in lower case. The entries of `<<: *anchor` come first, so that the map's own replace them. */
  private entries(node: unknown, within: readonly unknown[] = []): Map<string, Entry> {
    const [merged, own] = [new Map<string, Entry>(), new Map<string, Entry>()];
    for (const pair of isMap(node) && !within.includes(node) ? node.items : []) {
      const [name, value] = [String(pair.key).toLowerCase(), this.resolved(pair.value)];
      if (own.has(name)) this.refuse(pair.key, `${name} comes twice. Remove one, or put a line --- between two tests.`);
      if (name !== "<<") own.set(name, { key: pair.key, value });
      else {
        for (const other of (isSeq(value) ? [...value.items].reverse() : [value]).map((each) => this.resolved(each))) {
          if (!isMap(other)) this.refuse(pair.key, "After << write the anchor of a row, such as *base.");
          for (const each of this.entries(other, [...within, node])) merged.set(...each);
        }
      }
    }
    return new Map([...merged, ...own]);
  }

  private resolved(node: unknown): unknown {
    if (!isAlias(node)) return node;
    const fix = "Set it earlier in the same test, or put quotes around a text that starts with *.";
    return node.resolve(this.document) ?? this.refuse(node, `There is no anchor &${node.source}. ${fix}`);
  }

  private isNull(node: unknown): boolean {
    return isScalar(node) && node.type === "PLAIN" && !node.tag && NULLS.includes(String(node.value));
  }

  private position(at: unknown): { line: number; col: number } {
    return this.lines.linePos(isNode(at) ? (at.range?.[0] ?? 0) : Number(at ?? 0));
  }

  private place(at: unknown): string {
    const { line, col } = this.position(at);
    return `${this.file}:${line}:${col}`;
  }

  private refuse(at: unknown, message: string): undefined {
    this.problems.push(`${this.place(at)}: ${message}`);
  }
}

/** `file` names the text in errors. */
export function parseTests(file: string, text: string): { tests: Test[]; problems: string[] } {
  const lineCounter = new LineCounter();
  // The failsafe schema makes no number, date or boolean of a value, so 007, NO and long decimals stay as typed.
  const documents = parseAllDocuments(text, {
    schema: "failsafe",
    lineCounter,
    prettyErrors: false,
    uniqueKeys: false,
  });
  const readers = documents.map((document) => new TestReader(file, lineCounter, document));
  const tests = readers.flatMap((reader) => reader.test() ?? []);
  return { tests, problems: readers.flatMap((reader) => reader.problems) };
}
