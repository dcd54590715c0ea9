import { announceConfig } from "../../backends/config";
import { askProject, type ProjectFlags } from "../../backends/project";
import { printJson } from "../../terminal/output";
import { markdownOf } from "./markdown";

export async function docs(flags: ProjectFlags & { readonly json?: true }): Promise<void> {
  const dictionary = await askProject(announceConfig(flags), "docs", {});
  if (flags.json) printJson(dictionary);
  else console.log(markdownOf(dictionary));
}
