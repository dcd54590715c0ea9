/** Finds the tests that a command asks for. */
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { basename, extname, join, relative, resolve } from "node:path";
import { closest } from "fastest-levenshtein";
import { messageOf, UsageError } from "../../../common/errors";
import type { Test } from "../../../common/pipeline/tests";
import { decodeText } from "../../../common/text";
import { SHIPPED_TESTS } from "../../../config/project";
import { parseTests } from "./parse";

function readText(file: string): string {
  try {
    return decodeText(readFileSync(file));
  } catch (error) {
    throw new UsageError(`${file} cannot be read: ${messageOf(error)}`);
  }
}

/** Those in the folder and below it. Hidden files, which editors leave behind, are not read. */
function readTests(folder: string): Test[] {
  const paths = existsSync(folder) ? readdirSync(folder, { recursive: true, encoding: "utf8" }) : [];
  const files = paths.filter((path) => /\.ya?ml$/i.test(path) && !/(^|\/)\./.test(path)).sort();
  const parsed = files.map((path) => parseTests(relative(".", join(folder, path)), readText(join(folder, path))));
  const problems = parsed.flatMap((each) => each.problems);
  if (problems.length > 0) throw new UsageError([...new Set(problems)].join("\n"));
  return parsed.flatMap((each) => each.tests);
}

const namesOf = ({ name, file, subject }: Test): string[] => [
  name,
  basename(file, extname(file)),
  String(subject.text),
];

/** The project's own tests of that name, or all of them. If it has none, the shipped ones stand in. */
export function findTests(project: string, hasShipped: boolean, name?: string): { tests: Test[]; areShipped: boolean } {
  const isChosen = (test: Test): boolean =>
    name === undefined ||
    namesOf(test).includes(name) ||
    [resolve(name), resolve(project, "tests", name)].includes(resolve(test.file));
  const own = readTests(join(project, "tests"));
  if (own.some(isChosen)) return { tests: own.filter(isChosen), areShipped: false };
  const shipped = hasShipped ? readTests(SHIPPED_TESTS) : [];
  if (name === undefined || shipped.some(isChosen)) return { tests: shipped.filter(isChosen), areShipped: hasShipped };
  const fix =
    own.length > 0 ? `Did you mean ${closest(name, own.flatMap(namesOf))}?` : `Write one in ${join(project, "tests")}.`;
  throw new UsageError(`No test has the name, file, model or check "${name}". ${fix}`);
}
