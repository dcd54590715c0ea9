import { cpSync, mkdirSync, realpathSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { SHIPPED_CONFIG } from "../../config/project";
import { temporaryFolder } from "../../test/pipeline/cli";
import { rememberProject, requireOwnProject } from "./project";
import { keepRun } from "./runs";

const root = realpathSync(temporaryFolder());
let cases = 0;
let here: string;

const at = (path: string) => (path === "shipped" ? SHIPPED_CONFIG : join(here, path));
const workIn = (folder: string) => jest.spyOn(process, "cwd").mockReturnValue(at(folder));
const ranWith = (config: string) => rememberProject(at("lake"), at(config));
const byDefault = (config: string) => requireOwnProject(at("lake"), { file: at(config), isNamed: false });
const named = (config: string) => requireOwnProject(at("lake"), { file: at(config), isNamed: true });

function write(path: string, text = "{}"): void {
  mkdirSync(dirname(at(path)), { recursive: true });
  writeFileSync(at(path), text);
}

const expectRefusal = (check: Promise<void>, text: string) =>
  expect(check).rejects.toMatchObject({ name: "UsageError", message: expect.stringContaining(text) });
const expectPass = (check: Promise<void>) => expect(check).resolves.toBeUndefined();

beforeEach(() => {
  here = join(root, String(cases++));
  mkdirSync(at("lake/_athenafarm"), { recursive: true });
  write("farm/config/prod.json", '{"deployEnv": "PROD"}');
  write("farm/config/dev.json", '{"deployEnv": "DEV"}');
  write("other/config/dev.json");
  workIn("other");
});
afterEach(() => jest.restoreAllMocks());

test.each(["shipped", "farm/config/dev.json", "other/config/dev.json"])(
  "%s takes the place of the warehouse's config only if it is named",
  async (config) => {
    await ranWith("farm/config/prod.json");
    await expectRefusal(byDefault(config), `Add --config '${at("farm/config/prod.json")}'.`);
    await expectPass(named(config));
    await ranWith(config);
    await expectPass(byDefault(config));
  },
);

test("a project may be edited, linked to, copied and moved", async () => {
  write("farm/models/farms.sql");
  await ranWith("farm/config/dev.json");
  write("farm/config/dev.json", '{"landing": {}}');
  symlinkSync(at("farm"), at("link"));
  cpSync(at("farm"), at("copy"), { recursive: true });
  for (const folder of ["farm", "link", "copy"]) await expectPass(byDefault(`${folder}/config/dev.json`));

  write("farm/models/farms.sql", "edited");
  await expectRefusal(byDefault("copy/config/dev.json"), "Add --config");
  renameSync(at("farm"), at("moved"));
  await expectPass(byDefault("moved/config/dev.json"));
  await expectRefusal(byDefault("shipped"), "no longer there");
});

test("a warehouse of the shipped config adopts any other", async () => {
  await ranWith("shipped");
  await expectPass(byDefault("farm/config/dev.json"));
});

test("replaced models are missed in another folder, but may be deleted in their own", async () => {
  write("farm/models/farms.sql");
  workIn("farm");
  await ranWith("shipped");
  await expectPass(byDefault("farm/config/dev.json"));

  workIn("other");
  await expectRefusal(byDefault("shipped"), `Run the command in ${at("farm")},`);
  await expectRefusal(named("other/config/dev.json"), "models/farms.sql");
  mkdirSync(at("other/models"));
  await expectRefusal(byDefault("other/config/dev.json"), "models/farms.sql");
  await expectPass(named("other/config/dev.json"));

  rmSync(at("farm/models"), { recursive: true });
  workIn("farm");
  await expectPass(byDefault("shipped"));
});

test("a warehouse with no record goes by its history, in which an older installation's config is the shipped one", async () => {
  const ran = (runId: string, machine: "Main" | "Maintenance", config: string) =>
    keepRun(at("lake"), { runId, machine, input: {}, startedAt: "", config: at(config) }, true);
  await ran("1", "Main", "uninstalled/config/dev.json");
  await expectPass(byDefault("shipped"));
  cpSync(SHIPPED_CONFIG, at("installed/config/dev.json"));
  await ran("2", "Main", "installed/config/dev.json");
  await expectPass(byDefault("shipped"));

  await ran("3", "Main", "farm/config/prod.json");
  await ran("4", "Maintenance", "shipped");
  await expectRefusal(byDefault("shipped"), "prod.json");
});

test("a damaged record is named", async () => {
  write("lake/_athenafarm/project.json", "{");
  await expectRefusal(byDefault("shipped"), "project.json is damaged");
});
