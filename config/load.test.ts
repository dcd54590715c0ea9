import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { UsageError } from "../common/errors";
import { packagePath } from "../common/paths";
import { jobsOf } from "./deployed-jobs";
import { jobArguments } from "./job-arguments";
import { loadConfig, loadConfigFile, parseConfig } from "./load";
import { jsonSchema } from "./schema";

const sap = (tables: object) => ({ contract: { sap: tables } });

describe("parseConfig", () => {
  test("takes the agency's keys as they are", () => {
    const agency = {
      deployEnv: "FPACDEV",
      project: "athenafarm",
      region: "us-gov-west-1",
      secretId: "rds!db-1",
      icebergWarehouse: "s3://final-zone/athenafarm/iceberg",
      sssFarmrecordsS3Path: "s3://landing-zone/sss/",
    };
    expect(parseConfig(agency)).toMatchObject(agency);
  });

  test.each<[object, string]>([
    [{ icebergWarehose: "s3://abc" }, 'unknown key "icebergWarehose". Did you mean "icebergWarehouse"?'],
    [{ secret_id: "a" }, 'Did you mean "secretId"?'],
    [{ vpcId: "vpc-1" }, 'Did you mean "network.vpcId"?'],
    [{ rds: { onRemove: "keep" } }, 'Did you mean "rds.onRemoved"?'],
    [{ jobs: { Sync: {} } }, 'Did you mean "jobs.Sync-Iceberg-To-RDS"?'],
    [{ subscribers: [{ protocol: "email", endpont: "a" }] }, 'unknown key "subscribers.0.endpont". Did you mean'],
    [{ trigger: { banana: 1 } }, "The keys here are enabled, input."],
    [{ deployEnv: undefined }, "deployEnv is missing."],
    [{ accountId: 123456789012 }, "accountId: must be twelve digits, in quotes."],
    [{ icebergWarehouse: "s3://abc/*" }, "icebergWarehouse: must be an S3 URI"],
    [{ region: "us-gov-west-1", jobs: { Operate: { workerType: "G.4X" } } }, "is G.4X, which GovCloud lacks"],
    [{ scheduler: { securityGroupIds: ["sg-1", "sg-2", "sg-3", "sg-4", "sg-5"] } }, "but ECS allows 5"],
    [{ lakeFormation: { registered: ["landing"] } }, 'Add "enabled": true'],
    [{ rds: { fullLoad: "replace" } }, '"merge"|"truncate"'],
    [{ maintenance: { orphanAgeHours: 24 } }, "maintenance.orphanAgeHours"],
    [{ contract: { sap: { ibib: { key: ["ibaze"] } } } }, "contract.sap.ibib.key.0"],
    [{ contract: { codes: { farm_cw: { ar: 1 } } } }, "must be a code in upper case"],
    [sap({ ibst: { folder: "../IBST" } }), "contract.sap.ibst.folder: must stay within the landing zone"],
    [sap({ ibst: { folder: "s3://zone/IBST" } }), "contract.sap.ibst.folder: must be a path below the landing zone"],
    [sap({ ibst: { folder: "/" } }), "not the zone itself"],
    [sap({ ibst: { folder: "IBIN/" } }), 'contract.sap.ibst.folder: "IBIN" is also the folder of ibin.'],
    [sap({ ibst: { folder: "a/B" }, ibin: { folder: "A/b" } }), "is also the folder of"],
    [sap({ ibst: { omit: ["STCD1", "IBASE"] } }), 'contract.sap.ibst.omit: the ingest of ibst needs "IBASE"'],
    [sap({ ibst: { omit: ["until"], rename: { UNTIL: "valto" } } }), 'needs "until"'],
    [sap({ ibst: { omit: ["Op"] } }), 'needs "Op"'],
    [sap({ IBST: {} }), 'Did you mean "contract.sap.ibst"?'],
    [sap({ ibst: { rename: { A: "valto", B: "VALTO" } } }), 'both "A" and "B" would become "VALTO"'],
    [sap({ ibst: { rename: { a: "valto", A: "parent" } } }), '"a" and "A" are one name'],
    [sap({ ibst: { rename: { valto: "VALID_UNTIL" } } }), 'comes first, as in {"VALID_UNTIL": "valto"}'],
    [sap({ ibst: { rename: { UNTIL: "valt" } } }), 'ibst uses no column "valt". Did you mean "valto"?'],
    [sap({ ibst: { rename: { TENANT: "mandant" } } }), 'Did you mean "mandt"?'],
    [sap({ ibts: { folder: "A" } }), 'needs "key" and "columns". Did you mean "contract.sap.ibst"?'],
    [sap({ zreg: { key: ["id"], colums: {} } }), 'Did you mean "contract.sap.zreg.columns"?'],
    [sap({ zreg: { key: ["id"], columns: { name: "text" } } }), '"id" is none of its columns. Add it to "columns".'],
    [sap({ farm: { key: ["id"], columns: { id: "id" } } }), "contract.sap.farm: another source table has that name"],
    [sap({ tract: { key: ["id"], columns: { id: "id" } } }), "another source table has that name"],
    [sap({ ibsp: { columns: { zzarea: "decimal(39,2)" } } }), "P is at most 38"],
    [sap({ ibsp: { columns: { zzarea: "decimal(2,9)" } } }), "zzarea: has more decimals than digits"],
    [
      sap({ ibsp: { columns: { zzarea: "float" } } }),
      "ibsp.columns.zzarea: must be one of text, code, code:TABLE, id,",
    ],
    [sap({ ibsp: { columns: { "ZZ AREA": "text" } } }), "must start with a letter, and have only lower-case"],
    [sap({ ibsp: { columns: { instance: "text" } } }), "instance is shipped as id, and its type cannot change"],
    [{ contract: { gold: { farm_producer: {} } } }, 'Did you mean "contract.gold.farm_producer_year"?'],
    [{ contract: { gold: { farm_producer_year: { columns: { cdc_dt: "date" } } } } }, "uses that name itself"],
    [
      sap({ ibst: { changes: true } }),
      "ibst.changes: must be false, or an object with column, delete, write, before or order.",
    ],
    [sap({ ibst: { changes: { colum: "op" } } }), 'Did you mean "contract.sap.ibst.changes.column"?'],
    [sap({ ibst: { changes: { delete: "D" } } }), "contract.sap.ibst.changes.delete: "],
    [sap({ ibst: { changes: { column: "PARENT" } } }), '"PARENT" holds data of ibst'],
    [{ landing: { client: 1.5 } }, "landing.client: must be text or a whole number."],
    [{ landing: { exclude: ["a/../../b"] } }, "landing.exclude.0: must stay within"],
    [
      { landing: { marker: "_DONE", exclude: ["x".repeat(2750)] }, trigger: { enabled: true } },
      "the trigger has room for 2750",
    ],
    [{ project: "A".repeat(27) }, "Shorten them by 1 characters."],
    [{ icebergWarehouse: "s3://abc/x/y", sssFarmrecordsS3Path: "s3://abc/x/" }, "icebergWarehouse lies within sss"],
    [{ region: "us-gov-west-1", topicArn: "arn:aws:sns:us-east-1:123456789012:t" }, "start with arn:aws-us-gov:"],
    [{ jobs: { "Iceberg-Maintenance": { timeoutMinutes: 5_000 } } }, "longer than maintenance.orphanAgeHours (72)"],
    [{ trigger: { enabled: true }, landing: { marker: false } }, "trigger.enabled needs the file"],
    [{ trigger: { enabled: true } }, "trigger.enabled needs the file that completes a delivery."],
    [{ trigger: { input: { fullload: true } } }, 'trigger.input: Input "fullload" is unknown.'],
  ])("refuses mistake %#", (settings, message) => {
    const parse = () => parseConfig({ deployEnv: "DEV", ...settings });
    expect(parse).toThrow(UsageError);
    expect(parse).toThrow(message);
  });

  test.each<[string, object]>([
    ["a used column", { rename: { VALID_UNTIL: "VALTO" } }],
    ["the client", { rename: { TENANT: "mandt" } }],
    ["the operation column", { rename: { FLAG: "Op" } }],
    ["an order column", { rename: { SEQ: "parents" }, changes: { order: ["parents"] } }],
    ["a carried column", { rename: { VALID_FROM: "valfr" } }],
    ["two columns that swap names", { rename: { parent: "instance", instance: "parent" } }],
    ["a column that makes way", { rename: { valto: "valto2", UNTIL: "valto", CLIENT: "clients" } }],
  ])("takes a rename of %s", (_, ibst) => {
    expect(parseConfig({ deployEnv: "DEV", ...sap({ ibst }) }).contract).toEqual({ sap: { ibst } });
  });

  test("gives the jobs codes as text, and paths with plain slashes", () => {
    const landing = { client: 100, exclude: ["./IBST/old/"] };
    const ibst = { folder: "/SAPSR3\\CRM_IBST/", changes: { column: "__$operation", delete: [1, "D"] } };
    const config = parseConfig({ deployEnv: "DEV", landing, ...sap({ ibst, ibin: { changes: false } }) });
    const [ingest] = jobsOf(config).map((job) => jobArguments(config, job, { warehouse: "/w" }));
    expect(JSON.parse(ingest?.["--settings"] ?? "")).toEqual({ landing: { client: "100", exclude: ["IBST/old"] } });
    expect(JSON.parse(ingest?.["--contract"] ?? "").sap).toEqual({
      ibst: { folder: "SAPSR3/CRM_IBST", changes: { column: "__$operation", delete: ["1", "D"] } },
      ibin: { changes: false },
    });
  });

  test("never repeats a secret that was pasted in place of its name", () => {
    const parse = () => parseConfig({ deployEnv: "DEV", webhookSecretId: "https://hooks.example.com/hunter2" });
    expect(parse).toThrow(
      /^config: webhookSecretId: must be the name or ARN of a secret in Secrets Manager, not its value\.$/,
    );
  });
});

describe("loadConfig", () => {
  const start = process.cwd();
  let folder: string;
  beforeEach(() => {
    folder = mkdtempSync(join(tmpdir(), "athenafarm-config-"));
    mkdirSync(join(folder, "config"));
    process.chdir(folder);
  });
  afterEach(() => {
    process.chdir(start);
    rmSync(folder, { recursive: true });
  });

  test.each(["utf8", "utf16le"] as const)("reads %s with a byte order mark and CRLF", (encoding) => {
    writeFileSync("config/qa.json", '\uFEFF{\r\n"deployEnv": "QA"\r\n}', encoding);
    expect(loadConfig("QA").deployEnv).toBe("QA");
  });

  test.each([
    ["a comma after the last entry", '{\n"deployEnv": "QA",\n}', "3: not valid JSON. A key in double quotes"],
    ["a // comment", '{\n// Ours.\n"deployEnv": "QA"}', "2: not valid JSON. JSON has no comments."],
    ["a /* comment", '{"deployEnv":\r\n/* Ours. */ "QA"}', "2: not valid JSON. JSON has no comments."],
    ["a # comment", '# Ours.\n{"deployEnv": "QA"}', "1: not valid JSON. JSON has no comments."],
    ["an opening fence", '```json\n{"deployEnv": "QA"}\n```', "1: not valid JSON. This line is a Markdown code fence."],
    ["a closing fence", '{"deployEnv": "QA"}\n```\n', "2: not valid JSON. This line is a Markdown code fence."],
    ["curly quotes", '{\n"deployEnv": “QA”}', "2: not valid JSON. Keys and text need straight double quotes"],
    ["a Windows path", '{\n"a": "SAP\\IBST"}', "2: not valid JSON. A backslash in text must be doubled."],
    ["a missing comma", '{"a": 1\n"b": 2}', "2: not valid JSON. A comma is missing"],
    ["a missing brace", '{"a": {\n"b": 2}', "2: not valid JSON. A closing } is missing."],
    ["nothing", "\n", "2: not valid JSON. The file is empty."],
    ["a key twice", '{"landing": {},\n"rds": {"landing": 1},\n"landing": {}}', '3: "landing" is also on line 1.'],
    ["endless nesting", "[".repeat(100_000), "1: values are nested more than 20 deep."],
  ])("names the line and the cause of %s", (_, text, message) => {
    writeFileSync("config/qa.json", text);
    expect(() => loadConfig("qa")).toThrow(UsageError);
    expect(() => loadConfig("qa")).toThrow(`config/qa.json:${message}`);
  });

  test("reads a file by its path, and says when that is no file", () => {
    writeFileSync("my feed.json", '{"deployEnv": "FEED"}');
    expect(loadConfigFile("my feed.json").deployEnv).toBe("FEED");
    expect(() => loadConfigFile("other.json")).toThrow("The config other.json does not exist.");
    expect(() => loadConfigFile("config")).toThrow("The config config is a folder.");
  });

  test("falls back on the shipped file for dev, and for nothing else", () => {
    writeFileSync("config/qa.json", "{}");
    expect(loadConfig("dev").deployEnv).toBe("DEV");
    expect(() => loadConfig("prod")).toThrow(/There is no config\/prod.json .* choose one of qa\.$/);
  });
});

test("the editors' schema is that of the code (npm run reference writes it)", () => {
  expect(JSON.parse(readFileSync(packagePath("config", "config.schema.json"), "utf8"))).toEqual(jsonSchema());
});

test("a job gets the overrides, and only the edges that it touches", () => {
  const overrides = { rds: { onRemoved: "keep" }, contract: { postgres: { customerDatabase: "CRM_ODS" } } };
  const config = parseConfig({ deployEnv: "QA", project: "Next", ...overrides });
  const edges = { warehouse: "/w", landing: "/l", secretId: "s" };
  const all = jobsOf(config).map((job) => jobArguments(config, job, edges));
  const summary = all.map((each) =>
    ["--target_database", "--landing_path", "--secret_id"].flatMap((name) => each[name] ?? []),
  );
  expect(summary).toEqual([
    ["next_qa_raw", "/l"],
    ["next_qa_ref", "s"],
    ["next_qa_cdc", "s"],
    ["next_qa_gold"],
    ["next_qa_gold"],
    ["next_qa_gold", "s"],
    ["next_qa_gold"],
    ["next_qa_gold"],
    ["next_qa_gold", "/l", "s"],
    ["/l", "s"],
  ]);
  expect(all[0]).toMatchObject({
    "--settings": '{"rds":{"onRemoved":"keep"}}',
    "--contract": JSON.stringify(overrides.contract),
  });
});
