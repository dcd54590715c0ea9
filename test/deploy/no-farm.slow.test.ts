/** The project of `init --no-farm`, deployed to the emulator, where its uploaded code then runs. */
import { cp, readdir, readFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { jsonOf, startCli, temporaryFolder } from "../pipeline/cli";
import { eventually } from "../scheduler/processes";
import { startMoto } from "../support/moto";
import { Deployment } from "./deployment";
import { GlueHost } from "./glue-host";
import { isAllowed, needsOf } from "./iam";
import { runDeployedMain } from "./main-host";
import { startTask } from "./node-hosts";
import { copyProject } from "./project";

jest.setTimeout(30 * 60_000);

const [shop, scratch] = [temporaryFolder(), temporaryFolder()];
let deployment: Deployment;
let glue: GlueHost;

beforeAll(async () => {
  await jsonOf(startCli(["init", "--no-farm", "--json"], shop));
  const settings = JSON.parse(await readFile(join(shop, "config/dev.json"), "utf8"));
  deployment = new Deployment(await startMoto(), await copyProject(), settings);
  for (const name of ["models", "checks", "crontab"])
    await cp(join(shop, name), join(deployment.project.folder, name), { recursive: true });
  glue = new GlueHost(deployment, join(scratch, "glue"));
  await deployment.cdktf("deploy");
});

afterAll(async () => {
  await glue?.stop();
  await Promise.all([deployment?.moto.stop(), deployment?.project.remove()]);
});

test("it deploys with no job of the farm and no secret, and builds its tables within its roles' rights", async () => {
  const jobs = ["Iceberg-Maintenance", "Ingest-SSS-Farmrecords", "Operate", "Pipeline", "Publish", "Transform-Models"];
  const deployed = await deployment.deployed("aws_glue_job");
  expect(deployed.map(({ name }) => name).sort()).toEqual(jobs.map(deployment.names.job));
  expect(await deployment.deployed("aws_secretsmanager_secret")).toEqual([]);

  const paths = await readdir(join(shop, "landing"), { recursive: true });
  for (const path of paths.filter((each) => each.endsWith(".csv")))
    await deployment.put(deployment.places.landing.at(path), await readFile(join(shop, "landing", path)));
  const run = { glueRuns: "one", arn: "arn", name: "first", input: {} } as const;
  expect(await runDeployedMain(deployment, glue, scratch, run)).toMatchObject({
    headline: expect.stringMatching(/^Main succeeded in .*: 7 rows, 7 changed, 1 rejected$/),
    models: { order_lines: { rows: 4, rejected: { unknown_product: 1 } }, product_sales: { rows: 3 } },
    warnings: [],
  });

  const ask = async (action: string, request: object) =>
    (await glue.run("Operate", { "--action": action, "--request": JSON.stringify(request) })).answer;
  const counted = { query: "SELECT count(*) AS n FROM order_lines", at: new Date().toISOString() };
  expect(await ask("sql", counted)).toMatchObject({ rows: [{ n: 4 }] });
  expect(await ask("history", { table: "order_lines", where: "true" })).toHaveProperty("events");

  const task = await startTask(deployment, scratch);
  try {
    await eventually(async () => expect(await task.isHealthy()).toBe(true));
    expect(await (await fetch(`${task.url}/status`)).json()).toMatchObject({ verdict: "ok", reasons: [] });
  } finally {
    await task.stop();
  }

  const policies = await deployment.deployed("aws_iam_role_policy");
  const rightsOf = (role: string) => JSON.parse(policies.find((each) => basename(each.role) === role)?.policy ?? "{}");
  const calls = deployment.moto.calls.filter(({ accessKey }) => !["deployer", "testing"].includes(accessKey));
  expect(calls.length).toBeGreaterThan(50);
  expect(
    calls.flatMap((call) => needsOf(call).filter((need) => !isAllowed(rightsOf(call.accessKey).Statement, need))),
  ).toEqual([]);
});
