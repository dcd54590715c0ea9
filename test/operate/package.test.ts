import { readFileSync, writeFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { packagePath, release } from "../../common/paths";
import { execute } from "../../local/setup/commands";
import { ensureSpark, ensureTestTools } from "../../local/setup/tools";
import { jobPackage } from "../../stacks/bundles";
import { temporaryFolder } from "../pipeline/cli";
import { copyCheckout, install, type Installed } from "../support/package";
import { wheelFolder } from "../support/wheels";

jest.setTimeout(600_000);

const folder = temporaryFolder();
const temporaryRoot = temporaryFolder();
const source = join(temporaryRoot, "source");
let installed: Installed;

const node = (script: string, args: string[], env?: NodeJS.ProcessEnv) =>
  execute(process.execPath, [script, ...args], { cwd: folder, env: { ...process.env, ...env } });

beforeAll(async () => {
  await copyCheckout(source);
  installed = await install(source, folder);
});

test("the tarball holds every file that is not compiled into dist/, and no test", async () => {
  const tracked = await execute(
    "find",
    ["glue/athenafarm", "glue/jobs", "local", "config", "scheduler", "-type", "f"],
    {
      cwd: source,
    },
  );
  const needed = tracked.split("\n").filter((path) => path && !/\.(ts|pyc)$/.test(path));
  expect(installed.files).toEqual(expect.arrayContaining([...needed, "CHANGELOG.md"]));
  expect(installed.files.filter((path) => /\.test\.|^test\/|__pycache__/.test(path))).toEqual([]);
});

test("the jobs know their release, both as installed and in the zip that Glue gets", async () => {
  const library = join(temporaryRoot, "athenafarm.zip");
  writeFileSync(library, jobPackage());
  const { python } = await ensureSpark();
  const script = "from athenafarm.runtime.resources import release; print(release())";
  for (const PYTHONPATH of [library, join(installed.folder, "glue")]) {
    expect((await execute(python, ["-c", script], { cwd: folder, env: { PYTHONPATH } })).trim()).toBe(release());
  }
});

test("init makes an app that cdktf synthesizes, with the folder's own crontab", async () => {
  await node(join(installed.folder, "bin/athenafarm.js"), ["init"]);
  const crontab = "5 3 * * * ours Main\n";
  writeFileSync(join(folder, "crontab"), crontab);
  const { terraform } = await ensureTestTools("terraform");
  const PATH = [dirname(terraform), process.env.PATH].join(delimiter);
  const offline = { PATH, CHECKPOINT_DISABLE: "1", DISABLE_VERSION_CHECK: "true", CDKTF_HOME: folder, CI: "1" };
  await node(packagePath("node_modules/cdktf-cli/bundle/bin/cdktf.js"), ["synth"], {
    ...offline,
    ATHENAFARM_WHEELS: wheelFolder(),
  });

  const stack = join(folder, "cdktf.out/stacks/FSA-DEV-ATHENAFARM");
  const { resource } = JSON.parse(readFileSync(join(stack, "cdk.tf.json"), "utf8"));
  const objects: { key: string; source: string }[] = Object.values(resource.aws_s3_object);
  expect(Object.keys(resource.aws_sfn_state_machine)).toHaveLength(3);
  const source = objects.find(({ key }) => key.endsWith("crontab"))?.source ?? "";
  expect(readFileSync(join(stack, source), "utf8")).toBe(crontab);
});

test("another app gets the construct with its types", async () => {
  const app = `import { App, TerraformStack } from "cdktf";
    import { Athenafarm, parseConfig } from "athenafarm";
    const stack = new TerraformStack(new App(), "ours");
    const config = parseConfig({ deployEnv: "QA" });
    export const arn: string = new Athenafarm(stack, "right", { config }).machineArns.Main;
    export const wrong: number = config.deployEnv;`;
  writeFileSync(join(folder, "other.ts"), app);
  const flags = ["--noEmit", "--strict", "--skipLibCheck", "--module", "node16", "other.ts"];
  await expect(node(packagePath("node_modules/typescript/bin/tsc"), flags)).rejects.toThrow(
    /failed: other.ts\(6,\d+\): error TS2322: Type 'string' is not assignable to type 'number'.$/,
  );
});
