import { execFile } from "node:child_process";
import { readdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { packagePath } from "../../common/paths";
import { JOBS } from "../../common/pipeline/jobs";
import { ALL_EXISTING, ALL_OPTIONS } from "./configs";
import { FIRST_RELEASE_DATA } from "./first-release";
import { copyProject, type Project } from "./project";

jest.setTimeout(5 * 60_000);

let project: Project;

beforeAll(async () => {
  project = await copyProject();
  const configs = { options: ALL_OPTIONS, existing: ALL_EXISTING, wrong: { deployEnv: "DEV", regoin: "us-east-1" } };
  for (const [name, config] of Object.entries(configs)) {
    await writeFile(join(project.folder, "config", `${name}.json`), JSON.stringify(config));
  }
});
afterAll(() => project?.remove());

/** Synthesizes with no credentials, has the real provider validate the stack, and returns its resources. */
async function synthAndValidate(config: string | undefined, says: string): Promise<object> {
  expect(await project.run("cdktf", ["synth"], { ATHENAFARM_ENV: config })).toContain(says);
  const stacks = await readdir(join(project.folder, "cdktf.out/stacks"));
  expect(stacks).toHaveLength(1);
  const stack = `cdktf.out/stacks/${stacks[0]}`;
  await project.run("terraform", [`-chdir=${stack}`, "init", "-backend=false"]);
  expect(JSON.parse(await project.run("terraform", [`-chdir=${stack}`, "validate", "-json"])).diagnostics).toEqual([]);
  return JSON.parse(await readFile(join(project.folder, stack, "cdk.tf.json"), "utf8")).resource;
}

test("the default config is valid, and keeps the first release's data at its Terraform addresses", async () => {
  expect(await synthAndValidate(undefined, "Nobody would be told")).toMatchObject(FIRST_RELEASE_DATA);
});

test.each([
  ["prod", "still has a placeholder in secretId, icebergWarehouse"],
  ["options", "Generated Terraform code"],
  ["existing", "Generated Terraform code"],
])("the config %s gives a valid stack", async (name, says) => {
  expect(await synthAndValidate(name, says)).toHaveProperty("aws_glue_job");
});

test("a wrong config fails the synth with its fix, and no stack trace", async () => {
  const { status, output } = await project.attempt("cdktf", ["synth"], { ATHENAFARM_ENV: "wrong" });
  expect(status).not.toBe(0);
  expect(output).toContain('config/wrong.json: unknown key "regoin". Did you mean "region"?');
  expect(output).not.toMatch(/^\s+at /m);
});

test("a wheel that cannot be had fails the synth with its name and fix, and no stack trace", async () => {
  const { status, output } = await project.attempt("cdktf", ["synth"], { ATHENAFARM_WHEELS: project.folder });
  expect(status).not.toBe(0);
  expect(output).toMatch(/Could not get duckdb-\S+\.whl.*Unset ATHENAFARM_WHEELS.*pip download/s);
  expect(output).not.toMatch(/^\s+at /m);
});

test("the policies command prints each role for an account that may not create them", async () => {
  const command = [packagePath("bin/athenafarm.js"), "policies", "--env", "existing", "--json"];
  const { stdout } = await promisify(execFile)(process.execPath, command, { cwd: project.folder });
  const roles: { configKey: string }[] = JSON.parse(stdout);
  expect(roles).toHaveLength(JOBS.length + 8);
  expect(roles.map((role) => role.configKey)).toContain("jobs.Pipeline.roleArn");
  const begin = JSON.stringify(roles.find((role) => role.configKey === "roles.begin"));
  expect(begin).toContain("lambda.amazonaws.com");
  expect(begin).toContain("arn:aws-us-gov:s3:::final-zone/iceberg/_athenafarm/lease.json");
});
