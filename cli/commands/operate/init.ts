import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { UsageError } from "../../../common/errors";
import { packagePath } from "../../../common/paths";
import { shellCommand } from "../../../common/wording";
import { print, printJson } from "../../terminal/output";
import { asJson, installCdktf, LOCK_FILE, withCdktf } from "./init-cdktf";
import { ownStarter, shippedStarter, type Starter } from "./init-starter";

const BUILT_APP = "node_modules/.cache/athenafarm/main.cjs";

const shipped = (...path: string[]): string => readFileSync(packagePath(...path), "utf8");

function projectConfig(name: string, starter: Starter): string {
  const example = JSON.parse(shipped("config", name));
  const $schema = "../node_modules/athenafarm/config/config.schema.json";
  return asJson(starter.config({ ...example, $schema, scheduler: { ...example.scheduler, crontab: "crontab" } }));
}

/** athenafarm's own main.ts, changed to import from the installed package. */
function projectApp(): string {
  return shipped("main.ts").replace(/(import \{ .* \} from "\.\/.*\n)+/, (imports) => {
    return `import { ${imports.match(/(?<=\{ ).*(?= \})/g)?.join(", ")} } from "athenafarm";\n`;
  });
}

export function init(folder: string, { json, farm }: { readonly json?: true; readonly farm: boolean }): void {
  const starter = farm ? shippedStarter() : ownStarter();
  const build = `npx --no-install esbuild main.ts --bundle --platform=node --packages=external --log-level=warning`;
  const projectFiles = {
    "config/dev.json": projectConfig("dev.json", starter),
    "config/prod.json": projectConfig("prod.json", starter),
    ...starter.files,
    crontab: shipped("scheduler", "crontab").replace("docs/", "node_modules/athenafarm/docs/"),
    "main.ts": projectApp(),
    "cdktf.json": asJson({
      ...JSON.parse(shipped("cdktf.json")),
      app: `${build} --outfile=${BUILT_APP} && node ${BUILT_APP}`,
    }),
  };
  const exists = (name: string): boolean => existsSync(join(folder, name));
  const taken = Object.keys(projectFiles).filter(exists);
  if (taken.length > 0) {
    throw new UsageError(
      `${resolve(folder)} already has ${taken.join(", ")}. Nothing was written: choose an empty folder.`,
    );
  }
  const unlessPresent = {
    ...starter.examples,
    ".github/workflows/athenafarm.yml": shipped("config", "workflow.yml"),
    ".gitignore": "node_modules/\ncdktf.out/\n*.tfstate*\nlake/\n",
  };
  const { files: npmFiles, hasAthenafarm } = withCdktf(folder);
  const absent = Object.entries({ ...projectFiles, ...unlessPresent }).filter(([name]) => !exists(name));
  const files = [...absent, ...Object.entries(npmFiles)];
  for (const [name, text] of files) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }

  // --install-links copies the package. With a symbolic link, the app could not import CDKTF.
  const install = ["install", "--install-links", ...(hasAthenafarm ? [] : [packagePath()])];
  // Without npm's lock file, another tool may be looking after the project's packages.
  const isInstalled = hasAthenafarm && exists(LOCK_FILE) && installCdktf(folder, install);
  const next = [
    ...(resolve(folder) === process.cwd() ? [] : [["cd", folder]]),
    ...(isInstalled ? [] : [["npm", ...install]]),
    ...starter.commands.map((words) => ["npx", "athenafarm", ...words]),
    ["npx", "cdktf", "synth"],
  ].map(shellCommand);
  const names = files.map(([name]) => name);
  if (json) return printJson({ status: "SUCCEEDED", folder: resolve(folder), files: names, next });
  print(
    [`Wrote ${names.join(", ")}.`, "The dev config works as it is. Put your own names into the prod config."],
    [starter.note],
    ["Next:", ...next.map((command) => `  ${command}`)],
  );
}
