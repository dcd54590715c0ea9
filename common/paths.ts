import { readFileSync } from "node:fs";
import { homedir } from "node:os";
import { basename, dirname, join, resolve } from "node:path";

const parent = dirname(__dirname);
const packageRoot = basename(parent) === "dist" ? dirname(parent) : parent;

/** A file that ships with athenafarm, whether this code runs from its source or from dist/. */
export function packagePath(...parts: string[]): string {
  return join(packageRoot, ...parts);
}

/** The version of this package. */
export function release(): string {
  return JSON.parse(readFileSync(packagePath("package.json"), "utf8")).version;
}

/** The folder of everything that is downloaded or installed. All checkouts and projects of a user share it. */
export function cacheFolder(): string {
  const { ATHENAFARM_CACHE, XDG_CACHE_HOME } = process.env;
  return resolve(ATHENAFARM_CACHE || join(XDG_CACHE_HOME || join(homedir(), ".cache"), "athenafarm"));
}
