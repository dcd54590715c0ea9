// npm run tables: rewrites the column tables of docs/tables.md from the shipped SQL. With --check it only compares.
import { readFileSync, writeFileSync } from "node:fs";
import { format, resolveConfig } from "prettier";
import { chooseConfig } from "../cli/backends/config";
import { askProject } from "../cli/backends/project";
import { columnTable } from "../cli/commands/docs/markdown";
import { packagePath } from "../common/paths";
import { SHIPPED_CONFIG } from "../config/project";
import { runTask } from "./task";

const PAGE = packagePath("docs", "tables.md");
const MARKED_TABLE = /(<!-- npm run tables: (\w+) -->\n\n)(?:\|.*\n)+/g;

runTask(async () => {
  const { tables } = await askProject(chooseConfig({ config: SHIPPED_CONFIG }), "docs", {});
  const page = readFileSync(PAGE, "utf8");
  const written = page.replace(MARKED_TABLE, (_, mark, name) => {
    const lines = tables.filter((each) => each.name === name).flatMap(columnTable);
    return `${mark}${lines.join("\n")}\n`;
  });
  const wanted = await format(written, { ...(await resolveConfig(PAGE)), filepath: PAGE });
  if (!process.argv.includes("--check")) writeFileSync(PAGE, wanted);
  else if (wanted !== page) throw new Error("docs/tables.md is out of date. Run: npm run tables");
  return true;
});
