/** Edits of a deployed config, planned by real Terraform against the emulator. None may lose data or a secret. */
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { LakeFormation } from "@aws-sdk/client-lakeformation";
import { GetSecretValueCommand, PutSecretValueCommand } from "@aws-sdk/client-secrets-manager";
import { App } from "cdktf";
import { AthenafarmStack, type ConfigInput, parseConfig } from "../../index";
import { ACCOUNT, startMoto } from "../support/moto";
import { Deployment } from "./deployment";
import { OTHER_JOBS } from "./other-jobs";
import { copyProject } from "./project";

// The deploy test runs the real bundles and wheels.
jest.mock("../../stacks/bundles", () => ({
  ...jest.requireActual("../../stacks/bundles"),
  bundle: (entry: string) => Buffer.from(entry),
}));
jest.mock("../../stacks/wheels", () => ({ fetchWheel: () => __filename }));
jest.setTimeout(20 * 60_000);

const PREFIX = "FSA-DEV-ATHENAFARM";
const STACK = `cdktf.out/stacks/${PREFIX}`;
const LOGIN = '{"host": "db"}';
const ownBucket = (name: string): string => `s3://fsa-dev-athenafarm-${name}-${ACCOUNT}`;

/** Creates each resource that a config can name or switch off. */
const CREATES_ALL = {
  deployEnv: "DEV",
  landing: { marker: "_DONE" },
  trigger: { enabled: true },
  ownTables: { curate: OTHER_JOBS.curate },
} satisfies ConfigInput;

const NAMES_OUR_OWN = {
  ...CREATES_ALL,
  secretId: `${PREFIX}-Postgres`,
  icebergWarehouse: `${ownBucket("warehouse")}/iceberg`,
  sssFarmrecordsS3Path: `${ownBucket("landing")}/sss`,
  artifactsS3Path: ownBucket("artifacts"),
  crawler: { name: "FSA-DEV-SSS-Farmrecords-Crawler" },
  glueConnection: `${PREFIX}-Network`,
  topicArn: `arn:aws:sns:us-east-1:${ACCOUNT}:${PREFIX}-Notifications`,
  roles: { begin: `arn:aws:iam::${ACCOUNT}:role/${PREFIX}-Begin` },
} satisfies ConfigInput;

const NAMES_OTHERS = {
  deployEnv: "DEV",
  secretId: "theirs",
  icebergWarehouse: "s3://theirs/iceberg",
  sssFarmrecordsS3Path: "s3://theirs/sss",
  artifactsS3Path: "s3://theirs/artifacts",
  crawler: { enabled: false },
} satisfies ConfigInput;

/** What holds data or a secret, and each setting that protects a bucket. */
const PRECIOUS = /^aws_(s3_bucket(?!_notification)|glue_catalog_database|secretsmanager)/;

let deployment: Deployment;

interface Change {
  readonly type: string;
  readonly change: { readonly actions: string[]; readonly importing?: object };
}

function terraform(...args: string[]): Promise<string> {
  return deployment.project.run("terraform", [`-chdir=${STACK}`, ...args], deployment.deployer);
}

function synth(settings: ConfigInput): void {
  const app = new App({ outdir: join(deployment.project.folder, "cdktf.out") });
  const stack = new AthenafarmStack(app, { config: parseConfig(settings) });
  stack.addOverride("terraform.backend.local.path", deployment.stateFile);
  app.synth();
}

/** Plans an edit, and returns the types of the resources that it would forget, delete, create or import. */
async function plan(settings: ConfigInput, ...flags: string[]) {
  synth(settings);
  await terraform("plan", "-refresh=false", "-out=plan", ...flags);
  const changes: Change[] = JSON.parse(await terraform("show", "-json", "plan")).resource_changes;
  const types = (test: (change: Change["change"]) => unknown): string[] =>
    changes
      .filter(({ change }) => test(change))
      .map(({ type }) => type)
      .sort();
  const having = (action: string): string[] => types(({ actions }) => actions.includes(action));
  return {
    forgets: having("forget"),
    deletes: having("delete"),
    creates: having("create"),
    imports: types((it) => it.importing),
  };
}

async function addressOf(type: string): Promise<string | undefined> {
  return (await terraform("state", "list")).split("\n").find((address) => address.startsWith(`${type}.`));
}

const precious = (types: string[]): string[] => types.filter((type) => PRECIOUS.test(type));

beforeAll(async () => {
  deployment = new Deployment(await startMoto(), await copyProject(), CREATES_ALL);
  synth(CREATES_ALL);
  await terraform("init");
  await terraform("apply", "-auto-approve", "-parallelism=40");
  await deployment.secrets.send(new PutSecretValueCommand({ SecretId: deployment.names.secret, SecretString: LOGIN }));
});
afterAll(() => Promise.all([deployment?.moto.stop(), deployment?.project.remove()]));

/** Runs steps that change the state, and then puts it back for the other tests. */
async function withStateRestored(steps: () => Promise<void>): Promise<void> {
  const state = await terraform("state", "pull");
  await steps().finally(() => writeFile(deployment.stateFile, state));
}

test("naming other resources, or switching all options off, leaves the data and its protection in AWS", async () => {
  const { forgets, deletes } = await plan(NAMES_OTHERS);
  expect(precious(deletes)).toEqual([]);
  // Three buckets with four settings each, the warehouse's versioning, two databases and the secret.
  expect(precious(forgets)).toHaveLength(19);
  expect(deletes).toEqual(expect.arrayContaining(["aws_glue_crawler", "aws_s3_bucket_notification"]));
});

test("naming what the stack created deletes none of it, and undoing that takes the data back", () =>
  withStateRestored(async () => {
    const { forgets, deletes } = await plan(NAMES_OUR_OWN);
    // The list of uploaded files is kept under a name that follows from artifactsS3Path.
    expect(deletes).toEqual(["aws_ssm_parameter"]);
    const others = ["glue_connection", "glue_crawler", "iam_role", "s3_bucket_notification", "sns_topic"];
    expect(forgets).toEqual(expect.arrayContaining(others.map((type) => `aws_${type}`)));
    await terraform("apply", "plan");
    const secret = await deployment.secrets.send(new GetSecretValueCommand({ SecretId: deployment.names.secret }));
    expect(secret.SecretString).toBe(LOGIN);

    const undone = await plan(CREATES_ALL);
    expect(precious([...undone.imports, ...undone.creates].sort())).toEqual(precious(forgets));
    expect(new Set(precious(undone.creates))).toEqual(
      new Set(["aws_s3_bucket_lifecycle_configuration", "aws_s3_bucket_versioning"]),
    );
    expect(precious(undone.deletes)).toEqual([]);
  }));

test("an edit that would replace a database is refused", async () => {
  await expect(plan({ ...CREATES_ALL, crawler: { database: "other" } })).rejects.toThrow(/crawled[^]*prevent_destroy/);
});

test("a scheduler whose task does not start fails the deploy", () =>
  withStateRestored(async () => {
    synth({ ...CREATES_ALL, scheduler: { nodeImage: "missing" } });
    const service = await addressOf("aws_ecs_service");
    const deploy = terraform("apply", "-auto-approve", "-refresh=false", `-target=${service}`);
    await expect(deploy).rejects.toThrow(/ECS Service[^]*tasks[^]*failed[^]*start/);
  }));

test("switching Lake Formation on makes the grants, and a second plan has none to change", () =>
  withStateRestored(async () => {
    synth({ ...CREATES_ALL, lakeFormation: { enabled: true, registered: ["landing"] } });
    // The crawler waits for every grant.
    const target = `-target=${await addressOf("aws_glue_crawler")}`;
    await terraform("apply", "-auto-approve", "-parallelism=40", target);
    expect(await terraform("plan", target)).toContain("No changes.");

    const { PrincipalResourcePermissions: grants = [] } = await new LakeFormation({
      endpoint: deployment.moto.url,
    }).listPermissions();
    const ofCrawler = grants.filter(({ Principal }) => Principal?.DataLakePrincipalIdentifier?.endsWith("-Crawler"));
    expect(ofCrawler.flatMap(({ Permissions }) => Permissions)).toEqual(
      expect.arrayContaining(["CREATE_TABLE", "DATA_LOCATION_ACCESS", "SELECT"]),
    );
  }));

test("a changed crontab file is deployed, unless it would replace one that was pushed", async () => {
  const crontab = join(deployment.project.folder, "crontab");
  const addresses = (await terraform("state", "list")).split("\n").filter((each) => /^aws_.*_crontab_/.test(each));
  const deploy = async (text: string, more = {}, command = ["apply", "-auto-approve"]): Promise<string> => {
    await writeFile(crontab, text);
    synth({ ...CREATES_ALL, scheduler: { crontab }, ...more });
    await terraform(...command, ...addresses.map((address) => `-target=${address}`));
    return String(await deployment.get(deployment.places.crontab));
  };
  const line = (name: string): string => `# \${été} "%{x}"\n@daily ${name} Main\n`;
  const refusal = /This deploy would replace a crontab/;

  expect(await deploy(line("first"))).toBe(line("first"));
  await deployment.push(line("pushed"));
  expect(await deploy(line("first"))).toBe(line("pushed"));
  await expect(deploy(line("edited"))).rejects.toThrow(refusal);
  await expect(deploy(line("first"), { artifactsS3Path: "s3://theirs" }, ["plan"])).rejects.toThrow(refusal);
  await deployment.push(line("merged"));
  expect(await deploy(line("merged"))).toBe(line("merged"));
  expect(await deploy(line("later"))).toBe(line("later"));
});

// It comes last, since it deletes the crawler from the emulator.
test("the crawler's database can be renamed by switching the crawler off in between", async () => {
  await plan({ ...CREATES_ALL, crawler: { enabled: false } });
  await terraform("apply", "plan");
  const { creates, deletes } = await plan({ ...CREATES_ALL, crawler: { database: "other" } });
  expect([precious(creates), precious(deletes)]).toEqual([["aws_glue_catalog_database"], []]);
});
