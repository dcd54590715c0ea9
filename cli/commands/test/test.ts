import { ENGINE_NAMES } from "../../../common/pipeline/engines";
import type { Difference, Outcome, Test } from "../../../common/pipeline/tests";
import { count, plural } from "../../../common/wording";
import { usesShipped } from "../../../config/declared";
import { projectFolderOf } from "../../../config/project";
import { announceConfig } from "../../backends/config";
import { askProject, type ProjectFlags } from "../../backends/project";
import { paint } from "../../terminal/colour";
import { print, printable, printJson } from "../../terminal/output";
import { table } from "../../terminal/table";
import { findTests } from "./find";

const MOST_ROWS = 40;

/** Text that could be taken for another value gets quotes. A column that is not compared stays blank. */
function shown(text: string | null | undefined): string {
  if (typeof text !== "string") return text === null ? "NULL" : "";
  return printable(/^(null|)$|^\s|\s$/i.test(text) ? JSON.stringify(text) : text);
}

/** The rows are sorted by their values, so that a missing one mostly stands beside the one that came in its place. */
function differenceLines({ table: name, columns, missing, unexpected }: Difference): string[] {
  const marked = (mark: string, rows: Difference["missing"]): string[][] =>
    rows.map((row) => [mark, ...columns.map((column) => shown(row[column]))]);
  const rows = [...marked("-", missing), ...marked("+", unexpected)].sort((a, b) =>
    a.slice(1).join("\t").localeCompare(b.slice(1).join("\t"), "en", { numeric: true }),
  );
  return [
    `${name}: ${plural(missing.length, "row")} missing (-), ${count(unexpected.length)} not expected (+)`,
    ...table(["", ...columns.map(printable)], rows.slice(0, MOST_ROWS), () => true),
    ...(rows.length > MOST_ROWS ? [`and ${count(rows.length - MOST_ROWS)} more, which --json shows`] : []),
  ];
}

function outcomeLines({ file, line, name }: Test, { status, error, differences }: Outcome): string[] {
  const verdict = status === "PASSED" ? paint(process.stdout, "green", "ok  ") : paint(process.stdout, "red", "FAIL");
  const details = [...(error ? [printable(error)] : []), ...differences.flatMap(differenceLines)];
  return [`${verdict}  ${printable(name)} (${file}:${line})`, ...details.map((each) => `      ${each}`)];
}

export async function runTests(
  name: string | undefined,
  flags: ProjectFlags & { readonly json?: true },
): Promise<void> {
  const chosen = announceConfig(flags);
  const { tests, areShipped } = findTests(projectFolderOf(chosen.file), usesShipped(chosen.config), name);
  if (areShipped)
    console.error(`The project has no ${name ? "such test" : "tests"} in tests/, so athenafarm's own run.`);
  const { engine, tests: outcomes } = await askProject(chosen, "test", { tests }, flags.engine);
  const results = tests.map((test, index) => ({ test, outcome: outcomes[index] as Outcome }));
  const failed = outcomes.filter(({ status }) => status === "FAILED").length;
  const passed = tests.length - failed;
  if (failed > 0) process.exitCode = 1;
  if (flags.json) {
    return printJson({
      status: failed > 0 ? "FAILED" : "SUCCEEDED",
      ...(failed > 0 && { error: `${count(failed)} of ${plural(tests.length, "test")} failed.` }),
      engine,
      passed,
      failed,
      tests: results.map(({ test: { name, file, line, kind, subject }, outcome }) => ({
        name,
        file,
        line,
        [kind]: subject.text,
        ...outcome,
      })),
    });
  }
  if (tests.length === 0) return print(["The SQL has no mistake, but the project has no tests. Write them in tests/."]);
  print(
    results.flatMap(({ test, outcome }) => outcomeLines(test, outcome)),
    [`${count(passed)} passed, ${count(failed)} failed, on ${ENGINE_NAMES[engine]}.`],
  );
}
