import { execFile } from "node:child_process";
import { cp, mkdtemp, readdir, rm, symlink, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { delimiter, dirname, join } from "node:path";
import { packagePath } from "../../common/paths";
import { execute } from "../../local/setup/commands";
import { ensureTestTools } from "../../local/setup/tools";
import { wheelFolder } from "../support/wheels";

export interface Outcome {
  readonly status: number;
  readonly output: string;
}

/** A copy of the checkout that a test may edit and deploy, with real Terraform and the real provider. */
export interface Project {
  readonly folder: string;
  /** Resolves with any exit status. */
  attempt(program: "cdktf" | "terraform", args: string[], env?: NodeJS.ProcessEnv): Promise<Outcome>;
  /** Resolves with the output, and rejects a failure. */
  run(program: "cdktf" | "terraform", args: string[], env?: NodeJS.ProcessEnv): Promise<string>;
  remove(): Promise<void>;
}

const NOT_COPIED = /^(\..*|node_modules|dist|cdktf\.out|docs|test|.*\.tfstate.*)$/;

async function copyWorkingTree(folder: string): Promise<void> {
  for (const name of (await readdir(packagePath())).filter((name) => !NOT_COPIED.test(name))) {
    await cp(packagePath(name), join(folder, name), { recursive: true });
  }
}

export async function copyCommit(commit: string, folder: string): Promise<void> {
  const archive = join(folder, "commit.tar");
  await execute("git", ["archive", `--output=${archive}`, commit], { cwd: packagePath() });
  await execute("tar", ["-xf", archive, "-C", folder]);
}

/** Copies that commit, or by default the working tree. */
export async function copyProject(commit?: string): Promise<Project> {
  const { terraform, providerMirror } = await ensureTestTools("terraform", "providerMirror");
  const folder = await mkdtemp(join(tmpdir(), "athenafarm deploy "));
  await (commit ? copyCommit(commit, folder) : copyWorkingTree(folder));
  await symlink(packagePath("node_modules"), join(folder, "node_modules"));
  const mirror = `provider_installation {\n  filesystem_mirror {\n    path = ${JSON.stringify(providerMirror)}\n  }\n}\n`;
  await writeFile(join(folder, "terraformrc"), mirror);

  // It has no credentials, and no way to the network, unless a test adds those of its emulator.
  const offline = {
    PATH: [dirname(terraform), join(folder, "node_modules/.bin"), process.env.PATH].join(delimiter),
    HOME: folder,
    ATHENAFARM_WHEELS: wheelFolder(),
    TF_CLI_CONFIG_FILE: join(folder, "terraformrc"),
    CHECKPOINT_DISABLE: "1",
    DISABLE_VERSION_CHECK: "true",
    CDKTF_DISABLE_PLUGIN_CACHE_ENV: "1",
    AWS_EC2_METADATA_DISABLED: "true",
    NO_COLOR: "1",
    CI: "1",
  };
  const attempt: Project["attempt"] = (program, args, env) =>
    new Promise((resolve) => {
      const options = { cwd: folder, env: { ...offline, ...env }, maxBuffer: Infinity };
      execFile(program, args, options, (error, stdout, stderr) =>
        resolve({ status: error ? Number(error.code) : 0, output: stdout + stderr }),
      );
    });
  return {
    folder,
    attempt,
    async run(program, args, env) {
      const { status, output } = await attempt(program, args, env);
      if (status === 0) return output;
      // A long plan may follow the error.
      const start = output.search(/Error: /);
      const shown = start < 0 ? output.slice(-6_000) : output.slice(start, start + 6_000);
      throw new Error(`${program} ${args.join(" ")} failed:\n${shown}`);
    },
    remove: () => rm(folder, { recursive: true, force: true }),
  };
}
