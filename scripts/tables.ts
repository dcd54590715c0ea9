// npm run tables: rewrites the column tables of docs/tables.md from `athenafarm docs`. With --check it only compares.
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { format, resolveConfig } from "prettier";
import { packagePath } from "../common/paths";
import { SHIPPED_CONFIG } from "../config/project";
import { runTask } from "./task";

const PAGE = packagePath("docs", "tables.md");
const MARKED_TABLE = /(<!-- The columns of (\w+), by npm run tables -->\n\n)(?:\|.*\n)+/g;

runTask(async () => {
  const command = [packagePath("bin", "athenafarm.js"), "docs", "--config", SHIPPED_CONFIG];
  const dictionary = execFileSync(process.execPath, command, { cwd: packagePath(), encoding: "utf8", stdio: "pipe" });
  const columnsOf = (name: string): string | undefined =>
    dictionary.split(`### \`${name}\``)[1]?.match(/^(\|.*\n)+/m)?.[0];
  const page = readFileSync(PAGE, "utf8");
  const written = page.replace(MARKED_TABLE, (_, mark, name) => mark + columnsOf(name));
  const wanted = await format(written, { ...(await resolveConfig(PAGE)), filepath: PAGE });
  if (!process.argv.includes("--check")) writeFileSync(PAGE, wanted);
  else if (wanted !== page) throw new Error("docs/tables.md is out of date. Run: npm run tables");
  return true;
});
