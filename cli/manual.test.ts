/** Holds the examples of the manual and of the help texts to the code. */
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import type { Command } from "commander";
import { checkCrontab } from "../common/cron/crontab";
import { packagePath } from "../common/paths";
import { parseInput } from "../common/pipeline/input";
import { SHIPPED } from "../common/pipeline/shipped";
import { parseConfig } from "../config/load";
import { parseJobWords } from "./commands/job/arguments";
import { createProgram } from "./program";

const read = (path: string): string => readFileSync(packagePath(path), "utf8");
const captured = (text: string, pattern: RegExp): string[] => [...text.matchAll(pattern)].map(([, it]) => it as string);

const PAGES = [
  "README.md",
  "CHANGELOG.md",
  "CONTRIBUTING.md",
  ...readdirSync(packagePath("docs")).map((name) => `docs/${name}`),
].filter((name) => name.endsWith(".md"));
const inPages = (find: (text: string) => string[]): [string, string][] =>
  PAGES.flatMap((page) => find(read(page)).map((found): [string, string] => [page, found]));
const blocks = (language: string) => (text: string) =>
  captured(text, new RegExp(`^\`{3}${language}\n(.*?)^\`{3}`, "gms"));
const withoutBlocks = (text: string): string => text.replace(/^`{3}.*?^`{3}/gms, "");
const spans = (text: string): string[] => captured(withoutBlocks(text), /`([^`]+)`/g);

const commandLines = (text: string): string[] =>
  captured(text.replaceAll("\\\n", ""), /^ *(?:npx )?athenafarm ([a-z].*?)(?: +#.*)?$/gm);
const wordsOf = (line: string): string[] =>
  captured(line, /('[^']*'|"[^"]*"|\S+)/g).map((word) => word.replace(/^(['"])(.*)\1$/, "$2"));

const leavesOf = (command: Command): Command[] =>
  command.commands.length > 0 ? command.commands.flatMap(leavesOf) : [command];

/** Parses as the real command does, and runs nothing. */
function parse(line: string): Command | undefined {
  const program = createProgram();
  let chosen: Command | undefined;
  for (const leaf of leavesOf(program)) leaf.action(() => void (chosen = leaf));
  program.parse(wordsOf(line), { from: "user" });
  if (chosen?.name() === "job") parseJobWords(chosen.args);
  if (chosen?.name() === "run")
    parseInput(chosen.args[0] === "main" ? "Main" : "Maintenance", JSON.parse(chosen.opts().input));
  return chosen;
}

test.each(inPages((text) => blocks("sh")(text).flatMap(commandLines)))("%s: athenafarm %s parses", (_page, line) => {
  expect(parse(line)).toBeDefined();
});

const mentions = (text: string): string[] => spans(text).flatMap((span) => commandLines(span.replace("\n", " ")));

function unknownWords(line: string): unknown[] {
  const [first, second, ...rest] = wordsOf(line);
  const named = (parent?: Command, name?: string) => parent?.commands.find((each) => each.name() === name);
  const command = named(named(createProgram(), first), second) ?? named(createProgram(), first);
  const flags = [second, ...rest].filter((word) => word?.startsWith("--"));
  if (!command) return [first];
  // After a command that has subcommands, a word must name one of them.
  const isStray = command.commands.length > 0 && second !== undefined && !second.startsWith("--");
  return [...(isStray ? [second] : []), ...flags.filter((flag) => !command.options.some(({ long }) => long === flag))];
}

test.each(inPages(mentions))("%s: the command and flags of `athenafarm %s` exist", (_page, line) => {
  expect(unknownWords(line)).toEqual([]);
});

test("a command, a subcommand and a flag that do not exist are noticed", () => {
  const lines = ["runn main", "schedule chek", "schedule check --fast", "run main --sync"];
  expect(lines.map(unknownWords)).toEqual([["runn"], ["chek"], ["--fast"], []]);
});

test.each(leavesOf(createProgram()).map((leaf) => [leaf.name(), leaf] as const))(
  "the help of %s has examples that parse",
  (name, leaf) => {
    let help = "";
    leaf.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    expect(new Set(commandLines(help).map((line) => parse(line)?.name()))).toEqual(new Set([name]));
  },
);

test("the changelog starts with this release", () => {
  expect(captured(read("CHANGELOG.md"), /^## (.*)/gm)[0]).toBe(createProgram().version());
});

test("the README's index has every page, from the tutorial through the guides to the reference", () => {
  const index = read("README.md").split("\n## Manual\n")[1] ?? "";
  expect(captured(index, /^### (.*)/gm)).toEqual(["Tutorial", "Guides", "Reference"]);
  const pages = PAGES.filter((page) => page !== "README.md");
  expect(captured(index, /\]\(([^)#]+)\)/g).sort()).toEqual(pages.sort());
});

test.each(inPages(blocks("crontab")))("%s: its crontab is good", (page, text) => {
  expect(checkCrontab(page, text)).not.toEqual([]);
});

test.each(inPages(blocks("json")))("%s: its config is valid", (page, text) => {
  expect(() => parseConfig({ deployEnv: "DEV", ...JSON.parse(text) }, page)).not.toThrow();
});

test.each(inPages((text) => captured(text, /\]\((?!https?:)([^)]+)\)/g)))(
  "%s: the link %s leads somewhere",
  (page, link) => {
    const [file, anchor] = link.split("#");
    const target = file ? join(dirname(page), file) : page;
    expect(existsSync(packagePath(target))).toBe(true);
    if (anchor === undefined) return;
    const slug = (heading: string): string =>
      heading
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-");
    expect(captured(withoutBlocks(read(target)), /^#+ (.*)/gm).map(slug)).toContain(anchor);
  },
);

test("each file, folder and npm script that the manual names exists", () => {
  const usersOwn = ["config/NAME.json", "config/dms.json", "config/default_predicates.sql"];
  const folders = [...JSON.parse(read("tsconfig.json")).include.slice(1), "docs", "glue", "test"];
  const isPath = (span: string): boolean => new RegExp(`^(${folders.join("|")})/[\\w./-]*$`).test(span);
  const paths = inPages(spans).filter(([, span]) => isPath(span) && !usersOwn.includes(span));
  expect(paths).toContainEqual(["README.md", "scheduler/crontab"]);
  expect(paths.filter(([, path]) => !existsSync(packagePath(path)))).toEqual([]);

  const scripts = inPages((text) => captured(text, /npm run ([\w:]+)/g)).map(([, name]) => name);
  expect(Object.keys(JSON.parse(read("package.json")).scripts)).toEqual(expect.arrayContaining(scripts));
});

test("the page of tables names every table, column and reject reason, and gives every code", () => {
  const page = read("docs/tables.md");
  const { sap, reference, gold, codes, reasons } = SHIPPED.contract;
  const tables = Object.entries({ ...sap, ...reference, ...gold }).flatMap(([name, { columns }]) => [
    name,
    ...Object.keys(columns),
  ]);
  expect(spans(page)).toEqual(expect.arrayContaining([...tables, ...Object.keys(reasons)]));
  for (const name of Object.keys(codes).filter((name) => /_(hel|cw|pcw)$/.test(name))) {
    const listed = Object.entries(codes[name]).map((pair) => pair.join(" "));
    expect(page.replace(/ +/g, " ")).toContain(`| ${listed.join(", ")} | \`${name}\` |`);
  }
});
