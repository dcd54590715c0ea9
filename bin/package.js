// npm's `prepare`: builds what a tarball, or an install from git, must hold besides the sources.
const { execFileSync } = require("node:child_process");
const fs = require("node:fs");
const path = require("node:path");

const root = path.join(__dirname, "..");
const tsc = path.join(root, "node_modules", "typescript", "bin", "tsc");

// `npx athenafarm` in a checkout comes by here each time, and the command builds what it needs itself.
// A checkout that was installed without its development packages has no use for types either.
// An installed package, which npm copies into a project after `init FOLDER`, is built already.
if (process.env.npm_command !== "exec" && fs.existsSync(tsc) && fs.existsSync(path.join(root, "tsconfig.json"))) {
  // The build never deletes, so dist/ may hold what is left of files that have moved.
  fs.rmSync(path.join(root, "dist"), { recursive: true, force: true });
  require("./build.js");
  execFileSync(process.execPath, [tsc, "--project", "tsconfig.types.json"], { cwd: root, stdio: ["ignore", 2, 2] });
}
