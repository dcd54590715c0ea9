import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { OTHER_JOBS } from "../test/deploy/other-jobs";
import { synth as synthStack } from "../test/deploy/synthesized";
import { type ConfigInput, parseConfig } from "../index";

const folder = mkdtempSync(join(tmpdir(), "athenafarm-"));
afterAll(() => rmSync(folder, { recursive: true }));

function file(name: string, text: string): string {
  writeFileSync(join(folder, name), text);
  return join(folder, name);
}

function synth(settings: Partial<ConfigInput>) {
  const { text, named, statements } = synthStack({ deployEnv: "DEV", accountId: "123456789012", ...settings });
  const granted = (job: string, action: string): string[] =>
    statements(job)
      .filter(({ Action }) => Action.includes(action))
      .flatMap(({ Resource }) =>
        Resource.map((arn) =>
          arn
            .split(":")
            .slice(5)
            .join(":")
            .replace(/^fsa-[^/]+\//, ""),
        ),
      );
  return { text, named, granted };
}

const crontab = file("crontab", '0 6 * * * daily job:Extract-Tables {"batch": "daily", "upload_data": true}\n');
const declared = synth({ ownTables: OTHER_JOBS, scheduler: { crontab } });

test("nothing of these jobs is deployed, granted or scheduled unless declared", () => {
  expect(JSON.stringify(JSON.parse(synth({}).text).resource)).not.toMatch(/Extract-?Tables|Consolidate|curate/i);
  expect(() => synth({ scheduler: { crontab } })).toThrow(/crontab:1: .*Add ownTables.extract/);
});

test("a declared job gets its arguments and a state, and Maintenance the curated tables", () => {
  expect(declared.named("glue_job", "Consolidate-Landing")?.default_arguments).toMatchObject({
    "--SOURCE_TABLE": "chargebacks",
    "--OUTPUT_PATH": "s3://stream/consolidated",
    "--KEY_COLUMNS": "chargeback_id,bank",
  });
  const extract = declared.named("glue_job", "Extract-Tables")?.default_arguments as Record<string, string>;
  expect(extract["--extra-jars"]).toBe("s3://jars/o.jar");
  expect(atob(extract["--settings"] ?? "")).toContain('"min_year":2020,"cur":null');
  expect(declared.named("sfn_state_machine", "-Job")?.definition).toMatch(/ExtractTables.*Consolidate.*CurateEvents/);
  expect(declared.named("glue_catalog_database", "dev_curated")).toBeDefined();
  expect(declared.granted("Iceberg-Maintenance", "glue:UpdateTable")).toContain("table/athenafarm_dev_curated/*");
});

test.each([
  ["Extract-Tables", ["exports/ias/*", "published/ias/*"]],
  ["Consolidate-Landing", ["stream/consolidated/*"]],
  ["Curate-Events", ["iceberg/athenafarm_dev_curated.db/*"]],
])("%s may delete only its own output and state", (job, output) => {
  const state = [`iceberg/_athenafarm/reports/*/${job}/*`, `iceberg/_athenafarm/scratch/${job}/*`];
  const markers = ["", "_athenafarm/", "_athenafarm/reports/", "_athenafarm/reports/*/", "_athenafarm/scratch/"];
  const above = markers.map((marker) => `iceberg/${marker}`);
  expect(declared.granted(job, "s3:DeleteObject").sort()).toEqual([...output, ...state, ...above].sort());
});

test("Extract-Tables gets the secrets and the crawler that it names, and not the pipeline's", () => {
  const secrets = declared.granted("Extract-Tables", "secretsmanager:GetSecretValue");
  expect(secrets).toEqual(["secret:ias-??????", "secret:github-??????"]);
  expect(declared.granted("Extract-Tables", "glue:StartCrawler")).toEqual(["crawler/ias"]);
});

test("no job is deployed with plain JSON in an argument", () => {
  const jobs = Object.values<{ default_arguments: object }>(JSON.parse(declared.text).resource.aws_glue_job);
  const values = jobs.flatMap((job) => Object.values(job.default_arguments));
  expect(values.length).toBeGreaterThan(100);
  expect(values.filter((value) => /^\s*[[{]/.test(value))).toEqual([]);
});

test("Terraform encodes an argument with a value that only it knows", () => {
  const batches = { a: { a: { table_name: "s.a", predicates_path: file("ids.sql", "id < 5") } } };
  const { text } = synth({ accountId: undefined, ownTables: { extract: { outputPath: "s3://out", batches } } });
  const local = /"--predicate_files": "\$\{base64encode\(local\.([\w-]+)\)\}"/.exec(text)?.[1] ?? "";
  expect(JSON.parse(text).locals[local]).toMatch(/^\{.*"s3:.*\$\{.*\/1-ids\.sql"\}$/);
});

test("a batch's predicates are deployed with it, and must exist", () => {
  const withPredicates = (predicates_path: string) =>
    synth({
      ownTables: { extract: { outputPath: "s3://out", batches: { a: { a: { table_name: "s.a", predicates_path } } } } },
    });
  const { named } = withPredicates(file("ids.sql", "id < 5"));
  const given = named("glue_job", "Extract-Tables")?.default_arguments as Record<string, string>;
  expect(atob(given["--predicate_files"] ?? "")).toMatch(/s3:.*code\/\w+\/1-ids\.sql/);
  expect(() => withPredicates("none.sql")).toThrow("names the predicates none.sql");
});

test.each<[object, string]>([
  [{ extract: { outputPath: "s3://out", uploadData: true } }, "needs ownTables.extract.uploadPath"],
  [{ extract: { outputPath: "s3://out", targets: { a: { jdbcUrl: "jdbc:x://h?password=p" } } } }, "no password"],
  [{ extract: { outputPath: "s3://out", targets: { a: { jdbcUrl: "jdbc:oracle:thin:u/p@h" } } } }, "no password"],
  [{ consolidate: { ...OTHER_JOBS.consolidate, outputPath: "s3://stream" } }, "lies within outputPath"],
])("the declaration %j is refused", (ownTables, message) => {
  expect(() => parseConfig({ deployEnv: "DEV", ownTables })).toThrow(message);
});
