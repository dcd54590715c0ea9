/** The `cdktf` command must install with no compiler, in a checkout and in a project that `init` writes. */
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { packagePath } from "../../common/paths";
import { expectFailure, jsonOf, startCli, temporaryFolder } from "../pipeline/cli";

const PTY = "@cdktf/node-pty-prebuilt-multiarch";
const PREBUILT = expect.stringMatching(/^npm:node-pty@/);
const root = temporaryFolder();
const read = (...path: string[]) => JSON.parse(readFileSync(join(...path), "utf8"));

test("the lock file names no registry, and has one node-pty, prebuilt for each system, where cdktf looks for it", () => {
  const packages: Record<string, { resolved?: string }> = read(packagePath("package-lock.json")).packages;
  expect(Object.values(packages).filter(({ resolved }) => resolved)).toEqual([]);
  expect(Object.keys(packages).filter((path) => path.endsWith(PTY))).toEqual([`node_modules/${PTY}`]);
  for (const system of ["linux-x64", "linux-arm64", "darwin-x64", "darwin-arm64"]) {
    expect(readdirSync(packagePath("node_modules", PTY, "prebuilds", system))).toContain("pty.node");
  }
});

/** A project as `npm install` leaves it. Its npm, which would ask a registry, only notes the arguments. */
function project(name: string, npmStatus: number) {
  const folder = join(root, name);
  mkdirSync(folder);
  const manifest = { name, dependencies: { athenafarm: "file:a.tgz" }, overrides: { ours: "1.0.0" } };
  const packages = { "node_modules/ours": {}, [`node_modules/@cdktf/cli-core/node_modules/${PTY}`]: {} };
  writeFileSync(join(folder, "package.json"), JSON.stringify(manifest));
  writeFileSync(join(folder, "package-lock.json"), JSON.stringify({ lockfileVersion: 3, packages }));
  writeFileSync(join(folder, "npm"), `#!/bin/sh\necho "$@" | tee asked\nexit ${npmStatus}\n`, { mode: 0o755 });
  const init = () => startCli(["init", "--json"], folder, { PATH: [folder, process.env.PATH].join(delimiter) });
  return { folder, init };
}

test("init replaces node-pty in the project, keeps the project's own entries, and installs", async () => {
  const { folder, init } = project("installed", 0);
  expect((await jsonOf(init())).next).toEqual(["npx athenafarm doctor", "npx athenafarm test", "npx cdktf synth"]);
  expect(read(folder, "package.json")).toEqual({
    name: "installed",
    dependencies: { athenafarm: "file:a.tgz", [PTY]: PREBUILT, "cdktf-cli": "0.21.0" },
    overrides: { ours: "1.0.0", [PTY]: PREBUILT },
  });
  expect(read(folder, "package-lock.json")).toEqual({ lockfileVersion: 3, packages: { "node_modules/ours": {} } });
  expect(readFileSync(join(folder, "asked"), "utf8")).toMatch(/^install --install-links/);
});

test("if npm fails, its command is the next step", async () => {
  expect((await jsonOf(project("offline", 1).init())).next[0]).toBe("npm install --install-links");
});

test.each(["package.json", "package-lock.json"])("a damaged %s stops init before it writes", async (name) => {
  const { folder, init } = project(`damaged ${name}`, 0);
  writeFileSync(join(folder, name), "{");
  await expectFailure(init(), 2, new RegExp(`${name} cannot be read`));
  expect(existsSync(join(folder, "main.ts"))).toBe(false);
});
