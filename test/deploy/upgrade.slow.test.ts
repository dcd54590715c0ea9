/** One deployment on the emulator, from the first release to its end. No step may lose data. */
import { appendFile, cp } from "node:fs/promises";
import { join } from "node:path";
import {
  CreateTableCommand,
  GetDatabasesCommand,
  GetJobCommand,
  GetJobsCommand,
  GetTablesCommand,
} from "@aws-sdk/client-glue";
import { GetSecretValueCommand, PutSecretValueCommand } from "@aws-sdk/client-secrets-manager";
import { ListStateMachinesCommand } from "@aws-sdk/client-sfn";
import { checkAccount } from "../../cli/backends/aws/account";
import { JOBS } from "../../common/pipeline/jobs";
import { parseConfig } from "../../config/load";
import { s3Place } from "../../config/places";
import { startMoto } from "../support/moto";
import { Deployment } from "./deployment";
import { DATA_RESOURCE_TYPES, FIRST_RELEASE } from "./first-release";
import { copyProject } from "./project";

jest.setTimeout(45 * 60_000);

const SETTINGS = { deployEnv: "DEV", landing: { marker: "_DONE" }, trigger: { enabled: true } };
const PUSHED_CRONTAB = "0 0 1 1 * pushed Maintenance\n";
const LOGIN = '{"host": "db"}';

let old: Deployment;
let current: Deployment;

beforeAll(async () => {
  const moto = await startMoto();
  old = new Deployment(moto, await copyProject(FIRST_RELEASE), SETTINGS);
  current = new Deployment(moto, await copyProject(), SETTINGS);
});
afterAll(() => Promise.all([old?.moto.stop(), old?.project.remove(), current?.project.remove()]));

/** Each resource of a plan, as its type and what happens to it: "aws_glue_job updated". */
function plannedChanges(plan: string): string[] {
  const changes = plan.matchAll(/# (aws_\w+)\..* (?:will|must) be (\w+)/g);
  return [...changes].map(([, type, change]) => `${type} ${change}`).sort();
}

async function storeData(): Promise<void> {
  const { places, names, glue, secrets } = old;
  await old.put(places.landing.at("IBIB/1.csv"), "delivered");
  await old.put(places.database("gold").at("farm_producer_year/data/1.parquet"), "published");
  await old.put(places.crontab, PUSHED_CRONTAB);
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
  await cp(old.stateFile, current.stateFile);
  const changes = plannedChanges(await current.cdktf("deploy"));
  expect(changes).toContain("aws_glue_job updated");
  const losses = DATA_RESOURCE_TYPES.flatMap((type) => [`${type} replaced`, `${type} destroyed`]);
  expect(changes.filter((change) => losses.includes(change))).toEqual([]);

  const secret = await current.secrets.send(new GetSecretValueCommand({ SecretId: current.names.secret }));
  expect(secret.SecretString).toBe(LOGIN);
  expect(await current.cdktf("diff")).toContain("No changes.");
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
    ...JOBS.map(() => "aws_glue_job updated"),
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

test("a deployment of the first release keeps its data through an upgrade, an edit of the SQL and a destroy", async () => {
  await old.cdktf("deploy");
  await storeData();
  const data = await storedData();
  expect([data.files.length, data.databases?.length, data.gold?.length]).toEqual([2, 5, 1]);

  await expectUpgradeToReplaceNoData();
  await expectDoctorToMissOnlyASubscriber();
  await expectOnlyTheHoursBeforeMainToBeExcused();
  await expectSqlEditToChangeOnlyWhatShipsIt();
  await expectDestroyToLeaveDataThatADeployImports();
  expect(await storedData()).toEqual(data);
});
