/** A project's dictionary as Markdown. */
import type { Dictionary, Entry, TableEntry } from "../../../common/pipeline/dictionary";
import { joinParagraphs } from "../../terminal/output";

/** A description is plain text. An underscore inside a word means nothing to Markdown, so it stays as it is. */
const escaped = (text: string): string =>
  text.replace(/[\\`*[\]<>|&~$]|(?<![\p{L}\d])_|_(?![\p{L}\d])|^[#+=-]|(?<=^\d+)[.)]/gu, "\\$&");

const code = (names: readonly string[]): string => names.map((name) => `\`${name}\``).join(", ");

function table(header: readonly string[], rows: readonly (readonly string[])[]): string[] {
  return [header, header.map(() => "---"), ...rows].map((cells) => `| ${cells.join(" | ")} |`);
}

function columnTable({ columns, key }: TableEntry): string[] {
  const isDescribed = columns.some(({ description }) => description);
  const cells = (all: string[]): string[] => all.slice(0, isDescribed ? 3 : 2);
  const rows = columns.map(({ name, type, description }) =>
    cells([`\`${name}\`${key.includes(name) ? " (key)" : ""}`, type, escaped(description)]),
  );
  return table(cells(["Column", "Type", "Description"]), rows);
}

function section(entry: TableEntry, { checks }: Dictionary): string[][] {
  const { name, kind, description, key, period, reads } = entry;
  const origin = { files: "The landing zone's files", postgres: "PostgreSQL" }[kind as string];
  const own = checks.filter((check) => entry.checks.includes(check.name));
  const facts = {
    Key: code(key) || "none, so it has one row",
    "Kept per period, by": period && code([period]),
    From: origin ?? code(reads),
    Checks: own.map((check) => `\`${check.name}\` (${check.level})`).join(", "),
  };
  return [
    [`### \`${name}\``],
    description ? [escaped(description)] : [],
    Object.entries(facts).flatMap(([label, text]) => (text ? [`- ${label}: ${text}`] : [])),
    columnTable(entry),
  ];
}

const SHAPES: Readonly<Record<Entry["kind"], readonly [string, string]>> = {
  files: ["[(", ")]"],
  postgres: ["[(", ")]"],
  view: ["([", "])"],
  model: ["[", "]"],
  rejects: ["[", "]"],
  check: ["{{", "}}"],
};

function diagram({ tables, views, checks }: Dictionary): string[] {
  // A bare name could be one of Mermaid's own words, such as end. A check may have a table's name.
  const id = (name: string, kind?: string): string => `${kind === "check" ? "c" : "t"}_${name.replace("/", "__")}`;
  const entries = [...tables, ...views, ...checks];
  return [
    "```mermaid",
    "flowchart LR",
    ...entries.map(({ name, kind }) => `  ${id(name, kind)}${SHAPES[kind].join(`"${name}"`)}`),
    ...entries.flatMap(({ name, kind, reads }) => reads.map((read) => `  ${id(read)} --> ${id(name, kind)}`)),
    "```",
  ];
}

export function markdownOf(dictionary: Dictionary): string {
  const { tables, views, checks } = dictionary;
  const sections = (...kinds: Entry["kind"][]): string[][] =>
    tables.filter(({ kind }) => kinds.includes(kind)).flatMap((each) => section(each, dictionary));
  const row = ({ name, reads, description }: Entry): string[] => [code([name]), code(reads), escaped(description)];
  const parts = {
    Tables: sections("model", "rejects"),
    Checks:
      checks.length > 0
        ? [
            table(
              ["Check", "Reads", "Description", "Level"],
              checks.map((each) => [...row(each), each.level]),
            ),
          ]
        : [],
    Views: views.length > 0 ? [table(["View", "Reads", "Description"], views.map(row))] : [],
    Sources: sections("files", "postgres"),
  };
  return joinParagraphs([
    ["# Data dictionary"],
    ["The arrows lead from the sources (cylinders), through views (rounded), to tables (boxes) and checks (hexagons)."],
    diagram(dictionary),
    ...Object.entries(parts).flatMap(([title, paragraphs]) =>
      paragraphs.length > 0 ? [[`## ${title}`], ...paragraphs] : [],
    ),
  ]);
}
