/** Follows docs/tutorial.md from the tarball. The commands, the files and the expected output all come from the page. */
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { packagePath } from "../../common/paths";
import { RUN_TIMEOUT_MS, temporaryFolder } from "../pipeline/cli";
import { copyCheckout, install } from "../support/package";

const page = readFileSync(packagePath("docs", "tutorial.md"), "utf8");
const [inClone, fromTarball, secondTerminal, ...steps] = [
  ...page.matchAll(/(?:save this as `([^`]+)`:\n\n)?^`{3}(\w+)\n(.*?)^`{3}$/gims),
].map(([, file, language, text]) => ({ file, language, text }));

const root = temporaryFolder();
const project = join(root, "project");
const env = { ...process.env, npm_config_offline: "true" };

const shell = (line: string) =>
  spawnSync("sh", ["-ec", `exec 2>&1\n${secondTerminal.text}${line}`], { cwd: project, env, encoding: "utf8" });

const linesOf = (text: string): string[] => text.split("\n").flatMap((line) => line.trim().replace(/ +/g, " ") || []);

function patternOf(line: string): RegExp {
  const escaped = line.replace(/[.*+?^${}()|[\]\\]/g, "\\$&");
  return new RegExp(`^${escaped.replaceAll("…", ".*")}$`, "m");
}

test(
  "a newcomer who types what the tutorial says sees what it shows",
  async () => {
    await copyCheckout(join(root, "source"));
    const { folder } = await install(join(root, "source"), project);
    writeFileSync(join(project, "package.json"), "{}");
    symlinkSync(join(folder, "bin/athenafarm.js"), join(project, "node_modules/.bin/athenafarm"));

    const start = linesOf(fromTarball.text).at(-1) as string;
    expect(inClone.text.trim().replace("npm start --", "npx athenafarm demo")).toBe(start);
    const demo = spawn("sh", ["-c", start], { cwd: project, env, detached: true, stdio: ["ignore", "pipe", "ignore"] });
    const ended = once(demo, "close");
    let output = "";
    for await (const text of demo.stdout.iterator({ destroyOnReturn: false })) {
      if ((output += text).includes("PostgreSQL runs until Ctrl-C")) break;
    }
    expect(output).toContain("PostgreSQL runs until Ctrl-C");

    const failures: string[] = [];
    try {
      for (const { file, language, text } of steps) {
        if (file) writeFileSync(join(project, "playground", file), text);
        else if (language === "sh") {
          for (const line of linesOf(text)) {
            const { status, stdout } = shell(line);
            if (status !== 0) failures.push(`${status}: ${line.split(" --")[0]}`);
            output = stdout;
          }
        } else for (const line of linesOf(text)) expect(linesOf(output).join("\n")).toMatch(patternOf(line));
      }
    } finally {
      demo.stdout.resume();
      process.kill(-(demo.pid as number), "SIGINT");
      await ended;
    }
    expect(failures).toEqual(["1: npx athenafarm run main", "1: npx athenafarm test"]);

    const again = [start.replace("playground", "."), "npx athenafarm demo-night", "npx athenafarm demo-night landing"];
    expect(again.map(shell)).toMatchObject(
      [/is not an empty folder/, /has ended, and its PostgreSQL too/, /No demo runs in/].map((message) => ({
        status: 2,
        stdout: expect.stringMatching(message),
      })),
    );
  },
  RUN_TIMEOUT_MS,
);
