/** The reference of commands, from what their --help shows. */
import type { Command, Option } from "commander";
import { capitalized, code, paragraphs, prose, table } from "./markdown";

/** An option that this many commands take with one meaning is explained only once. */
const SHARED_BY = 3;

const leavesOf = (command: Command): Command[] =>
  command.commands.length > 0 ? command.commands.flatMap(leavesOf) : [command];

const nameOf = (command: Command): string =>
  command.parent ? `${nameOf(command.parent)} ${command.name()}`.trim() : "";

const optionsOf = (command: Command): Option[] => command.options.filter(({ hidden }) => !hidden);

function optionRow(command: Command, option: Option): [string, string] {
  const meaning = capitalized(command.createHelp().optionDescription(option));
  return [code(option.flags), prose(meaning) + (option.mandatory ? ". It is required" : "")];
}

/** For each flag that has one, its usual meaning. */
function sharedOptions(commands: readonly Command[]): Map<string, string> {
  const rows = commands.flatMap((command) => optionsOf(command).map((option) => optionRow(command, option)));
  const uses = (row: readonly string[]): number => rows.filter((other) => other.join() === row.join()).length;
  // The commonest meaning comes last, and so replaces the others.
  return new Map(rows.filter((row) => uses(row) >= SHARED_BY).sort((a, b) => uses(a) - uses(b)));
}

/** The notes and examples that follow the options in --help. */
function closingHelp(command: Command): string {
  let help = "";
  command.configureOutput({ writeOut: (text) => (help += text), getOutHasColors: () => false }).outputHelp();
  return help.slice(command.helpInformation().length).trim();
}

function section(command: Command, shared: ReadonlyMap<string, string>): string {
  const isShared = (option: Option): boolean => shared.get(code(option.flags)) === optionRow(command, option)[1];
  const usual = optionsOf(command).filter(isShared);
  const own = optionsOf(command).filter((option) => !isShared(option));
  const described = command.registeredArguments.filter(({ description }) => description);
  return paragraphs(
    `## ${nameOf(command)}`,
    `${prose(capitalized(command.description()))}.`,
    `Usage: ${code(`athenafarm ${nameOf(command)} ${command.usage()}`)}`,
    table(
      ["Option", "Means"],
      [
        ...described.map((each) => [
          code(each.name()),
          prose(capitalized(command.createHelp().argumentDescription(each))),
        ]),
        ...own.map((option) => optionRow(command, option)),
      ],
    ),
    usual.length > 0 ? `Shared options: ${usual.map(({ long = "" }) => code(long)).join(", ")}.` : "",
    ["```text", closingHelp(command), "```"].join("\n"),
  );
}

export function commandReference(program: Command): string {
  const commands = leavesOf(program);
  const shared = sharedOptions(commands);
  const indexRow = (command: Command): string[] => [
    `[${code(nameOf(command))}](#${nameOf(command).replace(" ", "-")})`,
    prose(capitalized(command.description())),
  ];
  return paragraphs(
    table(["Command", "Use it to"], commands.map(indexRow)),
    "## Shared options",
    table(["Option", "Means"], [...shared].sort()),
    ...commands.map((command) => section(command, shared)),
  );
}
