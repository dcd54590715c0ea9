/** What a new project starts from: the shipped one, or a small one of its own about orders. */
import { readdirSync, readFileSync } from "node:fs";
import { packagePath } from "../../../common/paths";

export interface Starter {
  /** Makes one of the project's configs from athenafarm's example of it. */
  config(example: Readonly<Record<string, unknown>>): object;
  /** By their paths in the project. `files` must be new, and `examples` are written only where there is no such file. */
  readonly files: Readonly<Record<string, string>>;
  readonly examples: Readonly<Record<string, string>>;
  readonly note: string;
  /** The arguments of the commands to try first. */
  readonly commands: readonly (readonly string[])[];
}

function filesIn(folder: string, prefix = ""): Record<string, string> {
  const paths = readdirSync(packagePath(folder), { recursive: true, encoding: "utf8" }).sort();
  const files = paths.filter((path) => /\.(sql|csv|yaml)$/.test(path));
  return Object.fromEntries(files.map((path) => [prefix + path, readFileSync(packagePath(folder, path), "utf8")]));
}

export const shippedStarter = (): Starter => ({
  config: (example) => example,
  files: {},
  examples: { ...filesIn("config/example-checks", "checks/"), ...filesIn("config/example-tests", "tests/") },
  note: 'The files in checks/ are examples. To run one each night, add it to a config: "checks": {"NAME": "warn"}.',
  commands: [["doctor"], ["test"]],
});

/** The project needs no database, and the stack makes its landing zone. */
const UNNEEDED = ["secretId", "rds", "sssFarmrecordsS3Path"];

export function ownStarter(): Starter {
  const declaration = JSON.parse(readFileSync(packagePath("config/starter/project.json"), "utf8"));
  // The orders must lie in the period that a run builds today.
  const year = String(new Date().getUTCFullYear());
  const files = Object.entries(filesIn("config/starter")).map(([path, text]) => [path, text.replaceAll("YYYY", year)]);
  return {
    config: (example) => ({
      ...Object.fromEntries(Object.entries(example).filter(([key]) => !UNNEEDED.includes(key))),
      ...declaration,
    }),
    files: Object.fromEntries(files),
    examples: {},
    note: "The files in landing/ are sample data. Each config declares them, and the models and checks that read them.",
    commands: [
      ["run", "main", "--landing", "landing", "--warehouse", "lake"],
      ["sql", "--warehouse", "lake", "SELECT * FROM product_sales"],
      ["test"],
    ],
  };
}
