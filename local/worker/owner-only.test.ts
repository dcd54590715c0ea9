import { chmodSync, mkdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { temporaryFolder } from "../../test/pipeline/cli";
import { closeToOthers } from "./owner-only";

const folder = temporaryFolder();

test("in a folder that holds other things too, only the warehouse's own folders are closed", () => {
  for (const path of ["_athenafarm", "gold/farms/metadata", "landing/IBIB"])
    mkdirSync(join(folder, path), { recursive: true });
  const paths = ["_athenafarm", "gold", "landing", "."].map((name) => join(folder, name));
  for (const path of paths) chmodSync(path, 0o755);
  closeToOthers(folder);
  expect(paths.map((path) => statSync(path).mode & 0o777)).toEqual([0o700, 0o700, 0o755, 0o755]);
});
