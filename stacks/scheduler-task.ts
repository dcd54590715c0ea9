import type { MachineName } from "../common/pipeline/input";
import { ledgerSecretOf } from "../config/deployed-postgres";
import type { S3Place } from "../config/places";
import type { SchedulerEnvironment } from "../config/scheduler-environment";
import type { CaBundle } from "./ca-bundle";
import type { Context } from "./context";

export const PORT = 8080;
export const CONTAINER = "scheduler";
export const VOLUME = "app";
const PROGRAM = "/app/scheduler.js";

export interface TaskProps extends Context {
  readonly machineArns: Readonly<Record<MachineName, string>>;
  readonly topicArn: string;
  readonly caBundle: CaBundle;
}

function environmentOf(
  { config, names, places, machineArns, topicArn, caBundle }: TaskProps,
  url?: string,
): SchedulerEnvironment {
  const machines = Object.entries(machineArns).map(([name, arn]) => `${name}=${arn}`);
  return {
    SCHEDULER_SCHEDULE: places.crontab.uri,
    SCHEDULER_MACHINES: machines.join(" "),
    SCHEDULER_LEDGER_SECRET_ID: ledgerSecretOf(config),
    SCHEDULER_LEDGER_SCHEMA: names.ledgerSchema,
    SCHEDULER_CA_BUNDLE: caBundle.uri,
    SCHEDULER_PORT: String(PORT),
    SCHEDULER_HOST: "0.0.0.0",
    SCHEDULER_PUBLIC_URL: url,
    SCHEDULER_PIPELINE: names.prefix,
    SCHEDULER_TOPIC_ARN: topicArn,
    SCHEDULER_WEBHOOK_SECRET_ID: config.webhookSecretId,
    SCHEDULER_DEAD_MAN_SECRET_ID: config.scheduler.deadManSecretId,
    SCHEDULER_TOKEN_SECRET_ID: config.scheduler.tokenSecretId,
  };
}

/** Uses two stock images, so nothing is built: one copies the bundle into a shared volume, and the other runs it. */
export function containerDefinitions(props: TaskProps, program: S3Place, url?: string): object[] {
  const { region, scheduler } = props.config;
  const common = {
    repositoryCredentials: scheduler.registrySecretArn && { credentialsParameter: scheduler.registrySecretArn },
    logConfiguration: {
      logDriver: "awslogs",
      options: { "awslogs-group": props.names.schedulerLogs, "awslogs-region": region, "awslogs-stream-prefix": "ecs" },
    },
  };
  const variables = Object.entries({ AWS_REGION: region, ...environmentOf(props, url) });
  // Slim images have no curl.
  const probe = `fetch("http://127.0.0.1:${PORT}/healthz").then((answer) => process.exit(answer.ok ? 0 : 1))`;
  return [
    {
      ...common,
      name: "fetch",
      image: scheduler.awsCliImage,
      essential: false,
      entryPoint: ["aws"],
      command: ["s3", "cp", "--region", region, "--only-show-errors", program.uri, PROGRAM],
      mountPoints: [{ sourceVolume: VOLUME, containerPath: "/app" }],
    },
    {
      ...common,
      name: CONTAINER,
      image: scheduler.nodeImage,
      essential: true,
      dependsOn: [{ containerName: "fetch", condition: "SUCCESS" }],
      // Node.js starts directly, since a shell would swallow SIGTERM.
      entryPoint: ["node"],
      command: [PROGRAM],
      user: "1000",
      readonlyRootFilesystem: true,
      mountPoints: [{ sourceVolume: VOLUME, containerPath: "/app", readOnly: true }],
      portMappings: [{ containerPort: PORT, hostPort: PORT, protocol: "tcp" }],
      environment: variables.filter(([, value]) => value !== undefined).map(([name, value]) => ({ name, value })),
      healthCheck: { command: ["CMD", "node", "-e", probe], interval: 30, timeout: 10, retries: 3, startPeriod: 60 },
    },
  ];
}
