/**
 * Gives a project the `cdktf` command. CDKTF's own node-pty must be compiled on Node.js 24, so a prebuilt one replaces
 * it. npm heeds `overrides` only in the project itself. So athenafarm has the command as an optional dependency, which
 * npm leaves out if it cannot build it. The replacement is a dependency too, since cdktf-cli looks for it at the top.
 */
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { resolve } from "node:path";
import { messageOf, UsageError } from "../../../common/errors";
import { packagePath } from "../../../common/paths";

type Manifest = Partial<Record<"dependencies" | "devDependencies" | "optionalDependencies" | "overrides", object>>;

export const LOCK_FILE = "package-lock.json";

export const asJson = (value: object): string => `${JSON.stringify(value, null, 2)}\n`;

function read<Content = Manifest>(file: string): Content {
  try {
    return JSON.parse(readFileSync(file, "utf8").replace(/^\uFEFF/, ""));
  } catch (error) {
    throw new UsageError(`${file} cannot be read: ${messageOf(error)}. Correct it, and run init again.`);
  }
}

/** npm does not apply a new override to a package that it has locked. */
function unlocked(lockFile: string, names: readonly string[]): string {
  const lock = read<{ packages?: object }>(lockFile);
  const kept = Object.entries(lock.packages ?? {}).filter(([path]) => !names.some((name) => path.endsWith(name)));
  return asJson({ ...lock, packages: Object.fromEntries(kept) });
}

/** The new texts of npm's files, in which the project's own entries stay, and whether it depends on athenafarm yet. */
export function withCdktf(folder: string): { files: Record<string, string>; hasAthenafarm: boolean } {
  const [file, lockFile] = [resolve(folder, "package.json"), resolve(folder, LOCK_FILE)];
  const { optionalDependencies = {}, overrides = {} } = read(packagePath("package.json"));
  const theirs: Manifest & { private?: boolean } = existsSync(file) ? read(file) : { private: true };
  const listed = { ...theirs.dependencies, ...theirs.devDependencies, ...theirs.optionalDependencies };
  const missing = Object.entries(optionalDependencies).filter(([name]) => !(name in listed));
  const files = {
    "package.json": asJson({
      ...theirs,
      dependencies: { ...theirs.dependencies, ...Object.fromEntries(missing) },
      overrides: { ...overrides, ...theirs.overrides },
    }),
    ...(existsSync(lockFile) && { [LOCK_FILE]: unlocked(lockFile, Object.keys(overrides)) }),
  };
  return { files, hasAthenafarm: "athenafarm" in listed };
}

/** Returns whether npm succeeded. */
export function installCdktf(folder: string, npmArguments: readonly string[]): boolean {
  console.error("Installing the cdktf command");
  const quiet = ["--no-audit", "--no-fund", "--loglevel=error"];
  // Standard output is kept for the command's own result.
  const { status } = spawnSync("npm", [...npmArguments, ...quiet], { cwd: folder, stdio: ["ignore", 2, 2] });
  if (status !== 0) console.error("npm failed, so its command is the first of the next steps.");
  return status === 0;
}
