/** A project's copies of shipped models. Beside each, eject keeps the text as it was shipped at the time. */
import { existsSync, readFileSync } from "node:fs";
import { join, relative } from "node:path";
import type { Finding } from "../../../common/pipeline/answers";
import { decodeText } from "../../../common/text";
import { shellCommand } from "../../../common/wording";
import { ownModels, usesShipped } from "../../../config/declared";
import { readProjectFiles, SHIPPED_MODELS, shippedModels } from "../../../config/project";
import type { Config } from "../../../config/schema";

export function pathsOf(project: string, name: string): Record<"model" | "original" | "shipped", string> {
  return {
    model: relative(".", join(project, "models", `${name}.sql`)),
    original: relative(".", join(project, "models", ".ejected", `${name}.sql`)),
    shipped: relative(".", join(SHIPPED_MODELS, `${name}.sql`)),
  };
}

/** Git may have changed the ends of the lines. */
export function readIfPresent(file: string): string | undefined {
  return existsSync(file) ? decodeText(readFileSync(file)).replaceAll("\r\n", "\n") : undefined;
}

/** The same for two texts that differ only in comments and layout. */
export function withoutComments(sql: string): string {
  const tokens = sql.match(/'(?:\\.|[^'\\])*'|--.*|\/\*[^]*?\*\/|\w+|\S/g) ?? [];
  return tokens.filter((token) => !/^(--|\/\*)/.test(token)).join(" ");
}

/** Says of each ejected model whether the shipped one has changed since. */
export function checkEjected(project: string, config: Config): Finding[] {
  const files = readProjectFiles(project);
  return [...shippedModels()].flatMap(([name, text]): Finding | Finding[] => {
    const subject = `models/${name}.sql`;
    if (files[subject] === undefined || !usesShipped(config) || ownModels(config).includes(name)) return [];
    const { original, shipped } = pathsOf(project, name);
    const before = readIfPresent(original);
    if ([before, files[subject]].some((each) => withoutComments(each ?? "") === withoutComments(text))) {
      return { subject, level: "ok", found: "The shipped model is the same as when it was ejected.", fix: null };
    }
    const record = `Then run \`${shellCommand(["athenafarm", "eject", name, "--merged"])}\`.`;
    if (before === undefined) {
      const found = `${original} is missing, so it is not known whether the shipped model has changed.`;
      return { subject, level: "warning", found, fix: `Compare your file with ${shipped}. ${record}` };
    }
    const fix = `See how with \`${shellCommand(["diff", original, shipped])}\`, and change your file alike. ${record}`;
    return { subject, level: "warning", found: "The shipped model has changed since it was ejected.", fix };
  });
}
