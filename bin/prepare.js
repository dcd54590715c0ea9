// The first step of every npm script: it must work in a fresh clone, so it needs nothing but Node.js and npm.
const { spawnSync } = require("node:child_process");
const fs = require("node:fs");
const path = require("node:path");

const root = path.join(__dirname, "..");

function packagesOf(lockFile) {
  const file = path.join(root, lockFile);
  return fs.existsSync(file) ? JSON.parse(fs.readFileSync(file, "utf8")).packages : {};
}

function isInstalled() {
  // npm writes this record last, so an interrupted install has none.
  const installed = packagesOf("node_modules/.package-lock.json");
  return Object.entries(packagesOf("package-lock.json")).every(
    ([folder, { version, optional }]) =>
      folder === "" || (optional && !installed[folder]) || installed[folder]?.version === version,
  );
}

if (!isInstalled()) {
  console.error("Installing the npm packages");
  // Native parts come prebuilt, so no install script need run, and every version of npm does the same.
  const flags = [
    "--no-save",
    "--include=dev",
    "--include=optional",
    "--ignore-scripts",
    "--no-audit",
    "--no-fund",
    "--loglevel=error",
  ];
  // Standard output is kept for the command's own result.
  if (spawnSync("npm", ["install", ...flags], { cwd: root, stdio: ["ignore", 2, 2] }).status !== 0) process.exit(1);
}

require("./build.js");
