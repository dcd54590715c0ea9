import { existsSync } from "node:fs";
import { access, constants, mkdir, mkdtemp, readFile, rm, statfs } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { Interrupted, messageOf } from "../../../common/errors";
import { parsePgLogin } from "../../../common/pg-login";
import type { Actions, Finding } from "../../../common/pipeline/answers";
import { STATE_FOLDER } from "../../../common/pipeline/report";
import { decodeText } from "../../../common/text";
import { plural, size } from "../../../common/wording";
import { usesPostgres } from "../../../config/declared";
import { checkCrontabFor, crontabOf } from "../../../config/deployed-crontab";
import { namesOf } from "../../../config/names";
import { projectFolderOf } from "../../../config/project";
import { folderOf } from "../../../local/runner";
import { requireOwnProject } from "../../../local/runner/project";
import { onPath } from "../../../local/setup/commands";
import { ensureSpark } from "../../../local/setup/tools";
import type { Deployment } from "../../backends/aws/deployment";
import type { OperateFlags } from "../../backends/backend";
import { chooseConfig, sourceFlagsOf } from "../../backends/config";
import { localBackend } from "../../backends/local";
import { checkFlags, openBackend } from "../../backends/open";
import { ask, operateInput } from "../../backends/operate";
import { paint } from "../../terminal/colour";
import { print, printable, printJson } from "../../terminal/output";
import { checkEjected } from "../eject/ejected";
import { suggestConfig, suggestionParagraphs } from "./doctor-config";

type Diagnosis = Actions["doctor"]["answer"];

const COLOURS = { ok: "green", warning: "yellow", failure: "red" } as const;

/** `examine` returns a text if all is well, or findings of its own. What it throws becomes a failure. */
async function check(
  subject: string,
  fix: string,
  examine: () => Promise<string | readonly Finding[]>,
): Promise<Finding[]> {
  try {
    const found = await examine();
    return typeof found === "string" ? [{ subject, level: "ok", found, fix: null }] : [...found];
  } catch (error) {
    if (error instanceof Interrupted) throw error;
    return [{ subject, level: "failure", found: messageOf(error), fix }];
  }
}

async function checkSetUp(flags: OperateFlags): Promise<Finding[]> {
  const { env } = flags;
  const config = await check("config", "Correct that file. Its $schema lets an editor show the keys.", async () => {
    const { file, config: loaded } = chooseConfig(flags);
    const crontab = crontabOf(loaded);
    return [
      { subject: "config", level: "ok", found: `${file}: ${loaded.deployEnv}, in ${loaded.region}.`, fix: null },
      ...(await check("crontab", "Correct it, and try it with `athenafarm schedule check`.", async () => {
        checkCrontabFor(loaded, crontab, decodeText(await readFile(crontab)));
        return `${crontab} is valid.`;
      })),
      ...checkEjected(projectFolderOf(file), loaded),
    ];
  });
  const [terraform] = onPath("terraform");
  const deploying: Finding = terraform
    ? { subject: "Terraform", level: "ok", found: terraform, fix: null }
    : { subject: "Terraform", level: "warning", found: "It is not on PATH.", fix: "To deploy, install 1.10 or later." };
  if (env !== undefined) return [...config, deploying];
  const tools = await check("Spark", "Install that, and check again.", async () => {
    const { javaHome, python } = await ensureSpark();
    return `Java in ${javaHome}, PySpark in ${python}.`;
  });
  return [...config, deploying, ...tools];
}

/** Asks the job. If it cannot answer, that is the one finding. */
async function diagnose(
  subject: string,
  fix: string,
  inquire: () => Promise<{ answer: Diagnosis }>,
): Promise<Diagnosis> {
  let answer: Diagnosis = { findings: [] };
  const findings = await check(subject, fix, async () => (answer = (await inquire()).answer).findings);
  return { ...answer, findings };
}

/** The account's findings come first, since they often say why the job could not answer. */
async function checkDeployment(flags: OperateFlags): Promise<Diagnosis> {
  const { findDeployment } = await import("../../backends/aws/deployment.js");
  const { checkAccount } = await import("../../backends/aws/account/index.js");
  let deployment: Deployment | undefined;
  const ofAccount = await check("deployment", "Check your credentials, and deploy with `cdktf deploy`.", async () =>
    checkAccount((deployment = await findDeployment(flags.env ?? ""))),
  );
  if (!deployment) return { findings: ofAccount };
  const fix =
    "The landing zone and PostgreSQL were not checked. Mend any failure above. If the job Operate is missing, " +
    `deploy with \`cdktf deploy\`; if it ran, its logs are below ${namesOf(deployment.config).jobLogs("Operate")} in CloudWatch.`;
  const skipPostgres = !usesPostgres(deployment.config);
  const diagnosis = await diagnose("deployment", fix, async () =>
    ask(await openBackend(flags), "doctor", { skipPostgres }, flags.asOf),
  );
  return { ...diagnosis, findings: [...ofAccount, ...diagnosis.findings] };
}

async function checkLocalData({ landing, pg, asOf, config, warehouse }: OperateFlags): Promise<Diagnosis> {
  const hasTables = warehouse && existsSync(join(warehouse, STATE_FOLDER));
  const localWarehouse = hasTables ? folderOf("--warehouse", warehouse) : undefined;
  if ((landing ?? pg ?? localWarehouse) === undefined) return { findings: [] };
  // In a warehouse of its own, the job neither waits for a run nor leaves anything behind.
  const own = await mkdtemp(join(tmpdir(), "athenafarm-doctor-"));
  try {
    await mkdir(join(own, STATE_FOLDER));
    const request = { skipPostgres: pg === undefined, localWarehouse };
    return await diagnose("data", "Correct that, and check again.", () =>
      ask(localBackend({ warehouse: own, landing, pg, config }), "doctor", request, asOf),
    );
  } finally {
    await rm(own, { recursive: true, force: true });
  }
}

const SOURCES = { landing: ["landing", "--landing DIR"], pg: ["PostgreSQL", "--pg URL"] } as const;

function unchecked(flags: OperateFlags): Finding[] {
  return sourceFlagsOf(chooseConfig(flags).config)
    .filter((name) => flags[name] === undefined)
    .map((name) => SOURCES[name])
    .map(([subject, flag]) => ({ subject, level: "warning", found: "Not checked.", fix: `Give ${flag}.` }));
}

/** A warehouse that is not there yet is fine, if it can be made. */
async function checkWarehouse(warehouse: string): Promise<string> {
  let folder = folderOf("--warehouse", warehouse);
  while (!existsSync(folder)) folder = dirname(folder);
  await access(join(folder, "/"), constants.W_OK);
  const { bavail, bsize } = await statfs(folder);
  return `${folder} is writable, and has ${size(bavail * bsize)} free.`;
}

export async function doctor(flags: OperateFlags): Promise<void> {
  const { warehouse, pg } = flags;
  // A wrong command line is no finding.
  checkFlags(flags);
  operateInput("doctor", { skipPostgres: false }, flags.asOf);
  if (pg !== undefined) parsePgLogin(pg);

  const findings = await checkSetUp(flags);
  const canGoOn = !findings.some(({ level, subject }) => level === "failure" && subject !== "crontab");
  if (warehouse !== undefined) {
    const found = await check("warehouse", "Choose a folder that you may write to.", () => checkWarehouse(warehouse));
    findings.push(...found);
    if (canGoOn && found[0]?.level === "ok")
      await requireOwnProject(folderOf("--warehouse", warehouse), chooseConfig(flags));
  }
  const checkData = flags.env === undefined ? checkLocalData : checkDeployment;
  const {
    findings: more,
    configChanges,
    guesses = [],
  }: Diagnosis = canGoOn ? await checkData(flags) : { findings: [] };
  findings.push(...more, ...(canGoOn && flags.env === undefined ? unchecked(flags) : []));
  const file = configChanges && chooseConfig(flags).file;
  const suggestedConfig = file && suggestConfig(file, configChanges);

  const failed = findings.filter(({ level }) => level === "failure").map(({ subject }) => subject);
  const error =
    failed.length > 0 ? `${plural(failed.length, "check")} failed: ${[...new Set(failed)].join(", ")}.` : undefined;
  if (error) process.exitCode = 1;
  if (flags.json)
    return printJson({ status: error ? "FAILED" : "SUCCEEDED", error, findings, suggestedConfig, guesses });
  const lines = ({ subject, level, found, fix }: Finding): string[] => [
    `${paint(process.stdout, COLOURS[level], level.padEnd(7))}  ${subject}: ${found.split("\n").map(printable).join("\n         ")}`,
    ...(fix ? [`         Fix: ${printable(fix)}`] : []),
  ];
  const suggestion = file ? suggestionParagraphs(file, suggestedConfig, guesses) : [];
  print(findings.flatMap(lines), ...suggestion, [error ?? "No check failed."]);
}
