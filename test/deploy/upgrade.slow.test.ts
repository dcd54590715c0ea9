/** Deployments on the emulator, from each earlier release to their end. No step may lose data. */
import { appendFile, cp, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import {
  CreateTableCommand,
  GetDatabasesCommand,
  GetJobCommand,
  GetJobsCommand,
  GetTablesCommand,
} from "@aws-sdk/client-glue";
import { GetBucketVersioningCommand } from "@aws-sdk/client-s3";
import { GetSecretValueCommand, PutSecretValueCommand } from "@aws-sdk/client-secrets-manager";
import { ListStateMachinesCommand } from "@aws-sdk/client-sfn";
import { checkAccount } from "../../cli/backends/aws/account";
import { jobsOf } from "../../config/deployed-jobs";
import { parseConfig } from "../../config/load";
import { s3Place } from "../../config/places";
import { startMoto } from "../support/moto";
import { Deployment } from "./deployment";
import { DATA_RESOURCE_TYPES, FIRST_RELEASE, SECOND_RELEASE } from "./first-release";
import { copyProject } from "./project";

jest.setTimeout(45 * 60_000);

const SETTINGS = {
  deployEnv: "DEV",
  landing: { marker: "_DONE" },
  trigger: { enabled: true },
  scheduler: { allowedCidrs: ["10.0.0.0/8"] },
};
const PUSHED_CRONTAB = "0 0 1 1 * pushed Maintenance\n";
const LOGIN = '{"host": "db"}';

let old: Deployment;
let current: Deployment;

afterEach(() => Promise.all([old?.moto.stop(), old?.project.remove(), current?.project.remove()]));

/** Each resource of a plan, as its type and what happens to it: "aws_glue_job updated". */
function plannedChanges(plan: string): string[] {
  const changes = plan.matchAll(/# (aws_\w+)\..* (?:will|must) be (\w+)/g);
  return [...changes].map(([, type, change]) => `${type} ${change}`).sort();
}

async function storeData(): Promise<void> {
  const { places, names, glue, secrets } = old;
  await old.put(places.landing.at("IBIB/1.csv"), "delivered");
  await old.put(places.database("gold").at("farm_producer_year/data/1.parquet"), "published");
  await old.push(PUSHED_CRONTAB);
  const table = { DatabaseName: names.database("gold"), TableInput: { Name: "farm_producer_year" } };
  await glue.send(new CreateTableCommand(table));
  await secrets.send(new PutSecretValueCommand({ SecretId: names.secret, SecretString: LOGIN }));
}

async function storedData() {
  const { places, names, glue } = old;
  return {
    files: [...(await old.keys(places.warehouse)), ...(await old.keys(places.landing))],
    databases: (await glue.send(new GetDatabasesCommand())).DatabaseList?.map(({ Name }) => Name),
    gold: (await glue.send(new GetTablesCommand({ DatabaseName: names.database("gold") }))).TableList,
  };
}

async function expectUpgradeToReplaceNoData(): Promise<void> {
  for (const type of DATA_RESOURCE_TYPES) expect([type, await old.deployed(type)]).not.toEqual([type, []]);
  const changes = plannedChanges(await current.cdktf("deploy"));
  expect(changes).toContain("aws_glue_job updated");
  const losses = DATA_RESOURCE_TYPES.flatMap((type) => [`${type} replaced`, `${type} destroyed`]);
  expect(changes.filter((change) => losses.includes(change))).toEqual([]);
  // Pipeline and Publish are new. The other jobs keep their runs, and the machines their executions.
  const ofHistory = changes.filter((change) => /^aws_(glue_job|sfn_state_machine) (?!updated)/.test(change));
  expect(ofHistory).toEqual(["aws_glue_job created", "aws_glue_job created"]);

  const secret = await current.secrets.send(new GetSecretValueCommand({ SecretId: current.names.secret }));
  expect(secret.SecretString).toBe(LOGIN);
  const versioning = await current.s3.send(new GetBucketVersioningCommand({ Bucket: current.places.warehouse.bucket }));
  expect(versioning.Status).toBe("Enabled");
  expect(String(await current.get(current.places.crontab))).toBe(PUSHED_CRONTAB);
  expect(await current.cdktf("diff")).toContain("No changes.");
}

async function expectEditedCrontabToStopTheUpgrade(): Promise<void> {
  const file = join(current.project.folder, "scheduler/crontab");
  const shipped = await readFile(file);
  await appendFile(file, "# Edited.\n");
  // On a busy machine the terminal through which cdktf deploys drops the end of a long plan, and with it the error.
  await expect(current.cdktf("diff")).rejects.toThrow(/This deploy would replace a crontab/);
  await expect(current.cdktf("deploy")).rejects.toThrow(/exit code 1/);
  await writeFile(file, shipped);
}

async function expectDoctorToMissOnlyASubscriber(): Promise<void> {
  process.env.AWS_ENDPOINT_URL = current.moto.url;
  const findings = await checkAccount({ config: parseConfig(SETTINGS), places: current.places });
  const problems = findings.filter(({ level }) => level !== "ok");
  expect(problems.map(({ subject, found }) => `${subject}: ${found}`)).toEqual([
    expect.stringMatching(/^config: Nobody would be told/),
    expect.stringMatching(/^subscriptions: .* no confirmed subscriber/),
  ]);
}

async function expectOnlyTheHoursBeforeMainToBeExcused(): Promise<void> {
  const { stateMachines = [] } = await current.sfn.send(new ListStateMachinesCommand());
  const created = stateMachines.find(({ name }) => name === current.names.machine("Main"))?.creationDate;
  const hour = created?.toISOString().replace(/\D/g, "").slice(0, 10);
  const alarms = await current.deployed("aws_cloudwatch_metric_alarm");
  expect(alarms.find(({ alarm_name }) => alarm_name.endsWith("Main-NoSuccess"))?.metric_query).toContainEqual(
    expect.objectContaining({ return_data: true, expression: expect.stringContaining(`<= ${hour}, 1, FILL(seen, 0)`) }),
  );
}

async function expectSqlEditToChangeOnlyWhatShipsIt(): Promise<void> {
  const library = async () => {
    const JobName = current.names.job("Transform-Farm-Producer-Year");
    const { Job } = await current.glue.send(new GetJobCommand({ JobName }));
    return s3Place(String(Job?.DefaultArguments?.["--extra-py-files"]));
  };
  const [files, oldLibrary] = [await current.keys(current.places.code), await library()];
  const oldContent = await current.get(oldLibrary);
  await appendFile(join(current.project.folder, "glue/athenafarm/farm/models/farms.sql"), "-- changed\n");

  expect(plannedChanges(await current.cdktf("deploy"))).toEqual([
    ...jobsOf(parseConfig(SETTINGS)).map(() => "aws_glue_job updated"),
    "aws_s3_object created",
    "aws_ssm_parameter updated",
  ]);
  // A job that is running still needs the old library.
  expect(await current.keys(current.places.code)).toEqual([...files, (await library()).key].sort());
  expect(await current.get(oldLibrary)).toEqual(oldContent);
  expect(String(await current.get(current.places.crontab))).toBe(PUSHED_CRONTAB);
}

async function expectDestroyToLeaveDataThatADeployImports(): Promise<void> {
  await current.cdktf("destroy");
  expect(await current.deployed()).toEqual([]);
  expect((await current.glue.send(new GetJobsCommand())).Jobs).toEqual([]);
  expect((await current.sfn.send(new ListStateMachinesCommand())).stateMachines).toEqual([]);
  // Two buckets with three settings each, five databases, and the note that lists them.
  expect(await current.cdktf("diff")).toMatch(/Plan: 14 to import, \d+ to add, \d+ to change, 0 to destroy/);
}

/** Deploys that release, stores data and a pushed crontab, and hands its state to the working tree. */
async function deployRelease(commit: string) {
  const moto = await startMoto();
  old = new Deployment(moto, await copyProject(commit), SETTINGS);
  current = new Deployment(moto, await copyProject(), SETTINGS);
  await old.cdktf("deploy");
  await storeData();
  const data = await storedData();
  expect([data.files.length, data.databases?.length, data.gold?.length]).toEqual([2, 5, 1]);
  await cp(old.stateFile, current.stateFile);
  return data;
}

test("a deployment of the second release keeps its data and its pushed crontab through an upgrade", async () => {
  const data = await deployRelease(SECOND_RELEASE);
  await expectEditedCrontabToStopTheUpgrade();
  await expectUpgradeToReplaceNoData();
  expect(await storedData()).toEqual(data);
});

test("a deployment of the first release keeps its data through an upgrade, an edit of the SQL and a destroy", async () => {
  const data = await deployRelease(FIRST_RELEASE);
  await expectUpgradeToReplaceNoData();
  await expectDoctorToMissOnlyASubscriber();
  await expectOnlyTheHoursBeforeMainToBeExcused();
  await expectSqlEditToChangeOnlyWhatShipsIt();
  await expectDestroyToLeaveDataThatADeployImports();
  expect(await storedData()).toEqual(data);
});
