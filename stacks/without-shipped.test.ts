import validate from "asl-validator";
import { synth } from "../test/deploy/synthesized";
import { packagePath } from "../common/paths";
import { ledgerSecretOf } from "../config/deployed-postgres";
import { parseConfig } from "../config/load";
import type { ConfigInput } from "../config/schema";
import starter from "../config/starter/project.json";

const FILES_ONLY = { deployEnv: "DEV", ...starter, lakeFormation: { enabled: true } } as ConfigInput;
const stackOf = (settings: ConfigInput) => synth(settings, packagePath("config", "starter"));
const jobsIn = (stack: ReturnType<typeof synth>): string[] =>
  stack.values("glue_job", "name").map((name) => String(name).replace("FSA-DEV-SHOP-", ""));

function expectValidMachines(stack: ReturnType<typeof synth>): void {
  for (const definition of stack.values("sfn_state_machine", "definition")) {
    const withArns = String(definition).replace(/\$\{[^}]*\}/g, "arn:aws:lambda:us-east-1:123456789012:function:f");
    expect(validate(JSON.parse(withArns)).errorsText()).toBe("");
  }
}

test("a project of files alone gets no job, word, secret or connection that it has no use for", () => {
  const marked = { landing: { marker: "_DONE" }, trigger: { enabled: true } };
  const stack = stackOf({ ...FILES_ONLY, ...marked });
  expect(jobsIn(stack).sort()).toEqual([
    "Iceberg-Maintenance",
    "Ingest-SSS-Farmrecords",
    "Operate",
    "Pipeline",
    "Publish",
    "Transform-Models",
  ]);
  const text = stack.text.replace(/athenafarm|Ingest-SSS-Farmrecords|\\"farm\\":false/gi, "");
  expect(text.match(/.{0,40}(farm|\btract|producer|ibib|but000|secret_id|secretsmanager:).{0,40}/gi)).toBeNull();
  expect([...stack.all("glue_connection"), ...stack.all("secretsmanager_secret")]).toEqual([]);
  expect(stack.values("glue_job", "connections").filter(Boolean)).toEqual([]);
  expect(String(stack.values("cloudwatch_dashboard", "dashboard_body"))).toContain("product_sales");
  expectValidMachines(stack);
});

test("a project of PostgreSQL alone gets no landing zone, and its sync may work out the period", () => {
  const stack = stackOf({
    ...FILES_ONLY,
    contract: { reference: starter.contract.sap },
    models: { product_sales: { key: ["product_id"], syncTo: "reports.sales" } },
  });
  expect(jobsIn(stack)).toEqual(expect.arrayContaining(["Ingest-PG-CDC-Targets", "Sync-Iceberg-To-RDS"]));
  expect(stack.text.match(/Farmrecords|landing_path|StartCrawler|landing_zone/g)).toBeNull();
  expect([stack.all("s3_bucket").length, stack.all("glue_connection").length]).toEqual([2, 1]);
  const read = stack.statements("Sync-Iceberg-To-RDS").filter(({ Action }) => Action.includes("s3:GetObject"));
  for (const folder of ["shop_dev_raw.db", "shop_dev_ref.db", "_athenafarm"])
    expect(read.flatMap(({ Resource }) => Resource)).toContainEqual(expect.stringContaining(`/${folder}/*`));
  expectValidMachines(stack);
});

test.each([
  [{}, undefined],
  [{ secretId: "ours" }, "ours"],
  [{ scheduler: { ledgerSecretId: "ledger" } }, "ledger"],
  [{ scheduler: { tokenSecretId: "token" } }, "FSA-DEV-SHOP-Postgres"],
  [{ scheduler: { replicas: 2 } }, "FSA-DEV-SHOP-Postgres"],
])("with %j, the ledger of a project without PostgreSQL has the secret %s", (keys, secret) => {
  expect(ledgerSecretOf(parseConfig({ ...FILES_ONLY, ...keys }))).toBe(secret);
});
