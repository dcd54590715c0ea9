import { readFileSync } from "node:fs";
import { createProgram } from "../../cli/program";
import { packagePath } from "../../common/paths";
import { jsonSchema } from "../../config/schema";
import { commandReference } from "./commands";
import { configReference } from "./config";

const MARK = "<!-- npm run reference writes the rest of this page. -->";

/** What each generated page should hold, by its path. The text above the mark is written by hand, and stays. */
export function referencePages(): [string, string][] {
  const generated = {
    "docs/commands.md": commandReference(createProgram()),
    "docs/config.md": configReference(jsonSchema()),
  };
  return Object.entries(generated).map(([page, text]) => {
    const [opening] = readFileSync(packagePath(page), "utf8").split(MARK);
    return [page, `${opening}${MARK}\n\n${text}\n`];
  });
}
