/** The project of `init --no-farm`, as its user meets it: from the installed package, by the printed commands. */
import { readFileSync, writeFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { packagePath } from "../../common/paths";
import { execute } from "../../local/setup/commands";
import { ensureTestTools } from "../../local/setup/tools";
import { expectFailure, jsonOf, RUN_TIMEOUT_MS, startCli, temporaryFolder } from "../pipeline/cli";
import { eventually, startDaemon } from "../scheduler/processes";
import { lazy } from "../support/lazy";
import { copyCheckout, install } from "../support/package";
import { wheelFolder } from "../support/wheels";

jest.setTimeout(RUN_TIMEOUT_MS);

const SHIPPED_WORDS = /(?<!athena ?|SSS-)farm|\btract|producer|program year|ibib/i;
const project = temporaryFolder();
const source = join(temporaryFolder(), "source");
const program = join(project, "node_modules/athenafarm/bin/athenafarm.js");
const cli = (...args: string[]) => startCli(args, project, {}, program);
const year = new Date().getUTCFullYear();
let next: string[];

/** Runs the printed step that starts with those words, in a shell. */
async function follow(start: string, script: string, env: NodeJS.ProcessEnv = {}): Promise<string> {
  const step = next.find((command) => command.startsWith(`npx ${start}`)) ?? "false";
  const command = step.replace(/^npx \S+/, '"$0" "$1"');
  return execute("sh", ["-c", command, process.execPath, script], { cwd: project, env: { ...process.env, ...env } });
}

beforeAll(async () => {
  await copyCheckout(source);
  await install(source, project);
  ({ next } = await jsonOf(cli("init", "--no-farm", "--json")));
});

const firstRun = lazy(() => follow("athenafarm run", program));

test("the printed run and query work with no database", async () => {
  const printed = await firstRun();
  expect(printed).toMatch(/order_lines +4 +4 +0 +0 +1\n/);
  expect(printed).toContain("order_lines rejected: 1 unknown_product");
  expect(printed).toMatch(/quantity_is_positive +warn +0/);
  expect(printed).not.toMatch(SHIPPED_WORDS);
  expect(printed).not.toContain("Warning");
  expect(await follow("athenafarm sql", program)).toMatch(new RegExp(`1 +${year} +Notebook +5 +22.50`));
});

test("the printed synth works, and has only the jobs that the project needs", async () => {
  const { terraform } = await ensureTestTools("terraform");
  await follow("cdktf synth", packagePath("node_modules/cdktf-cli/bundle/bin/cdktf.js"), {
    PATH: [dirname(terraform), process.env.PATH].join(delimiter),
    ...{ CHECKPOINT_DISABLE: "1", DISABLE_VERSION_CHECK: "true", CDKTF_HOME: project, CI: "1" },
    ATHENAFARM_WHEELS: wheelFolder(),
  });
  const { resource } = JSON.parse(readFileSync(join(project, "cdktf.out/stacks/FSA-DEV-SHOP/cdk.tf.json"), "utf8"));
  expect(Object.keys(resource.aws_glue_job)).toHaveLength(6);
});

test("doctor asks for no database, and a job with no work is refused", async () => {
  await firstRun();
  const { findings } = await jsonOf(cli("doctor", "--landing", "landing", "--warehouse", "lake", "--json"));
  const about = findings.filter(({ subject }: { subject: string }) => subject !== "Terraform");
  expect(about.filter(({ level }: { level: string }) => level !== "ok")).toEqual([]);
  expect(JSON.stringify(about)).not.toMatch(SHIPPED_WORDS);
  const job = (name: string) => cli("job", name, "--warehouse", "lake", "--json");
  await expectFailure(job("Transform-Farm-Producer-Year"), 2, /belongs to the shipped project/);
  await expectFailure(job("Sync-Iceberg-To-RDS"), 2, /Give a model a syncTo/);
  await expectFailure(
    job("Transform"),
    2,
    /jobs are Ingest-SSS-Farmrecords, Publish, Iceberg-Maintenance, Operate, Transform-M/,
  );
  await expectFailure(cli("run", "main", "--json"), 2, /needs --landing, --warehouse to run here/);
});

test("the scheduler runs the project with no ledger, and its page shows the project's own words", async () => {
  await firstRun();
  const [config, crontab] = [join(project, "config/dev.json"), join(project, "minutely")];
  writeFileSync(config, JSON.stringify({ ...JSON.parse(readFileSync(config, "utf8")), landing: { settleMinutes: 0 } }));
  writeFileSync(crontab, "* * * * * minutely Main\n");
  const flags = ["--landing", join(project, "landing"), "--warehouse", join(project, "lake"), "--config", config];
  const daemon = await startDaemon([program, "scheduler", ...flags, "--schedule", crontab, "--port", "0"]);
  const succeeded = /"run":"(minutely[^"]+)","state":"succeeded"/;
  await eventually(() => expect(daemon.log()).toMatch(succeeded));
  const name = succeeded.exec(daemon.log())?.[1];
  await eventually(async () => expect(await daemon.status()).toMatchObject({ verdict: "ok", withoutSync: true }));
  for (const path of ["/", `/runs/${name}`]) {
    const page = await (await fetch(daemon.url + path)).text();
    expect(page).not.toMatch(SHIPPED_WORDS);
    expect(page).not.toContain("PostgreSQL");
    if (path !== "/") expect(page).toContain("no row of products has");
  }
  expect(await daemon.end("SIGTERM")).toBe(0);
});
