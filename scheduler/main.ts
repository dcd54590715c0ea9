// The entry point of the bundle that runs on Fargate.
import "./small-heap";
import { readSecret } from "../common/aws/client";
import { MINUTE } from "../common/durations";
import { messageOf, UsageError } from "../common/errors";
import { decodeText } from "../common/text";
import type { SchedulerEnvironment } from "../config/scheduler-environment";
import type { Secret } from "./adapters/channels";
import { StepFunctions } from "./adapters/step-functions";
import { StoredFile } from "./adapters/stored-file";
import { createLog, type DaemonSettings, startDaemon, stopSignal } from "./daemon";
import { loginFromSecret } from "./ledger/login";

type Variable = keyof SchedulerEnvironment;

const optional = (name: Variable): string | undefined => process.env[name] || undefined;

function required(name: Variable): string {
  const value = optional(name);
  if (value) return value;
  throw new UsageError(`The environment variable ${name} is not set.`);
}

/** The secret is fetched at most once a minute, so that requests from outside cannot drive calls to Secrets Manager. */
function secretOf(name: Variable, region: string): Secret | undefined {
  const id = optional(name);
  if (!id) return undefined;
  let known: { value: Promise<string>; until: number } | undefined;
  return () => {
    if (!known || known.until < performance.now())
      known = { value: readSecret(id, region), until: performance.now() + MINUTE };
    return known.value;
  };
}

function readSettings(): DaemonSettings {
  const executor = new StepFunctions(required("SCHEDULER_MACHINES").trim().split(/\s+/));
  const { region } = executor;
  const ledgerSecret = optional("SCHEDULER_LEDGER_SECRET_ID");
  const readCaBundle = async (): Promise<string> =>
    decodeText((await new StoredFile(required("SCHEDULER_CA_BUNDLE"), region).fetch()).bytes);
  return {
    schedule: required("SCHEDULER_SCHEDULE"),
    executor,
    region,
    login: ledgerSecret
      ? async () => loginFromSecret(ledgerSecret, await readSecret(ledgerSecret, region), await readCaBundle())
      : undefined,
    ledgerSchema: optional("SCHEDULER_LEDGER_SCHEMA"),
    host: optional("SCHEDULER_HOST"),
    port: optional("SCHEDULER_PORT"),
    publicUrl: optional("SCHEDULER_PUBLIC_URL"),
    pipeline: optional("SCHEDULER_PIPELINE"),
    topicArn: optional("SCHEDULER_TOPIC_ARN"),
    webhookUrl: secretOf("SCHEDULER_WEBHOOK_SECRET_ID", region),
    deadManUrl: secretOf("SCHEDULER_DEAD_MAN_SECRET_ID", region),
    token: secretOf("SCHEDULER_TOKEN_SECRET_ID", region),
  };
}

async function main(): Promise<void> {
  const log = createLog();
  const stopped = stopSignal();
  try {
    const daemon = await startDaemon(readSettings(), log);
    await stopped;
    await daemon.stop();
  } catch (error) {
    log.fatal(messageOf(error));
    process.exitCode = error instanceof UsageError ? 2 : 1;
  }
  // A call to a silent server may still be open.
  process.exit();
}

void main();
