import { readdirSync, readFileSync } from "node:fs";
import { buildSync } from "esbuild";
import { zipSync } from "fflate";
import { PAGE_BUILD, pageAssetsOf } from "../common/page-assets";
import { packagePath, release } from "../common/paths";
import { MAIN_STEPS } from "../common/pipeline/jobs";

export const NODE_VERSION = 24;

/** The same files give the same bytes on any machine and day, or every deploy would ship them anew. */
export function zip(files: Readonly<Record<string, Uint8Array>>): Uint8Array {
  const sorted = Object.entries(files).sort(([a], [b]) => (a < b ? -1 : 1));
  // Zip keeps wall-clock times. Lambda needs files that all may read.
  return zipSync(Object.fromEntries(sorted), { mtime: new Date(2000, 0, 1, 12), os: 3, attrs: 0o100644 << 16 });
}

/** One file that plain `node` can run, the AWS SDK included. */
export function bundle(entry: string): Uint8Array {
  // The daemon's bundle carries the status page's script and style sheet.
  const define: Record<string, string> = entry.startsWith("scheduler/")
    ? { BUNDLED_PAGE_ASSETS: JSON.stringify(JSON.stringify(pageAssetsOf(buildSync(PAGE_BUILD)))) }
    : {};
  const { outputFiles } = buildSync({
    entryPoints: [packagePath(entry)],
    bundle: true,
    write: false,
    platform: "node",
    target: "node20",
    // ES modules let esbuild drop the SDK's unused commands.
    mainFields: ["module", "main"],
    external: ["pg-native"],
    minify: true,
    keepNames: true,
    define,
  });
  return Buffer.concat(outputFiles.map((file) => file.contents));
}

export function jobScript(name: string): Uint8Array {
  return readFileSync(packagePath("glue", "jobs", `${name}.py`));
}

export function jobPackage(): Uint8Array {
  const paths = readdirSync(packagePath("glue", "athenafarm"), { recursive: true, encoding: "utf8" })
    .map((path) => `athenafarm/${path.replaceAll("\\", "/")}`)
    .filter((path) => /\.(py|sql|json)$/.test(path) && !path.includes("/."));
  return zip({
    ...Object.fromEntries(paths.map((path) => [path, readFileSync(packagePath("glue", path))])),
    // Pipeline runs these.
    ...Object.fromEntries(MAIN_STEPS.map((step) => [`athenafarm/jobs/${step}.py`, jobScript(step)])),
    "athenafarm/package.json": Buffer.from(JSON.stringify({ version: release() })),
  });
}
