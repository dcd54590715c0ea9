import { once } from "node:events";
import { createServer, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { getRequestListener } from "@hono/node-server";
import pino, { type Logger } from "pino";
import { publishHeartbeat } from "../common/aws/client";
import { SECOND } from "../common/durations";
import { messageOf, UsageError } from "../common/errors";
import { channelsOf, type ChannelSettings, pingDeadMan, type Secret } from "./adapters/channels";
import { StoredFile } from "./adapters/stored-file";
import type { Login } from "./ledger/connections";
import { NO_LEDGER } from "./ledger/none";
import { PostgresLedger } from "./ledger/postgres";
import { DEFAULT_SCHEMA } from "./ledger/sql";
import { Loop, type Step } from "./loop";
import type { Executor } from "./ports";
import { Replica } from "./replica";
import { TASKS } from "./task-failures";
import { createApp } from "./web/app";
import { StatusCache } from "./web/status-cache";

export interface DaemonSettings extends ChannelSettings {
  /** A file or an `s3://` URI. */
  readonly schedule: string;
  readonly executor: Executor;
  readonly region?: string;
  /** Without it, no ledger is kept. */
  readonly login?: () => Promise<Login>;
  readonly ledgerSchema?: string;
  /** Default: 127.0.0.1. */
  readonly host?: string;
  /** Default: 8080. */
  readonly port?: string;
  /** Where people reach the page, for the links in alerts. Default: where it listens, if that is one address. */
  readonly publicUrl?: string;
  /** With it, the heartbeat metric is published. */
  readonly pipeline?: string;
  readonly deadManUrl?: Secret;
  readonly token?: Secret;
}

export interface Daemon {
  readonly url: string;
  readonly replica: Replica;
  stop(): Promise<void>;
}

/** ECS kills a task 30 s after SIGTERM. Runs that are unsaved at this limit are read again from Step Functions. */
const STOP_LIMIT = 8 * SECOND;

export function createLog(): Logger {
  const formatters = { level: (level: string) => ({ level }) };
  return pino({ formatters, timestamp: pino.stdTimeFunctions.isoTime }, pino.destination({ fd: 2, sync: true }));
}

function parsePort(text = "8080"): number {
  if (/^\d{1,5}$/.test(text) && Number(text) < 2 ** 16) return Number(text);
  throw new UsageError(`The port is "${text}", but must be a number from 0 to 65535.`);
}

function parsePublicUrl(text: string): string {
  if (/^https?:\/\/[^\s@?#]+$/.test(text) && URL.canParse(text)) return text.replace(/\/+$/, "");
  throw new UsageError("The page's public URL must look like https://scheduler.example, with no login or query.");
}

const urlOf = (host: string, port: number): string => `http://${host.includes(":") ? `[${host}]` : host}:${port}`;

/** Returns the port, which the system chooses if it is given as 0. */
async function listen(server: Server, port: number, host: string): Promise<number> {
  await once(server.listen(port, host), "listening").catch((error: unknown) => {
    throw new Error(`The scheduler cannot listen on ${host}, port ${port}: ${messageOf(error)}`);
  });
  return (server.address() as AddressInfo).port;
}

function stepsOf(replica: Replica, ledger: typeof NO_LEDGER, signal: AbortSignal): Step[] {
  const { outbox, failures, ports } = replica;
  return [
    { name: "dispatch", everyTicks: 1, run: () => replica.dispatch(signal) },
    { name: "crontab", everyTicks: ports.source.isInS3 ? 10 : 1, run: () => replica.readCrontab() },
    { name: "sync", everyTicks: 1, run: () => replica.sync() },
    { name: "review", everyTicks: 2, run: () => replica.review() },
    { name: "list", everyTicks: ports.executor.listEverySeconds, run: () => replica.listExecutions() },
    { name: "prune", everyTicks: 3600, run: async () => failures.get(TASKS.ledger) ?? ledger.prune() },
    ...outbox.channels.map((channel) => ({ name: channel, everyTicks: 1, run: () => outbox.deliver(channel) })),
  ];
}

/** Tells outside monitors that the daemon is alive. It stops when a step is stuck, even if the loop still ticks. */
function heartbeatOf(
  { failures }: Replica,
  { pipeline, region, deadManUrl }: DaemonSettings,
  isAlive: () => boolean,
): Step {
  const beat = (): Promise<unknown> =>
    Promise.all([
      pipeline && failures.attempt(TASKS.heartbeat, () => publishHeartbeat(pipeline, region)),
      deadManUrl && failures.attempt(TASKS.deadMan, async () => pingDeadMan(await deadManUrl())),
    ]);
  return { name: "heartbeat", everyTicks: 60, run: async () => isAlive() && beat() };
}

export async function startDaemon(settings: DaemonSettings, log = createLog()): Promise<Daemon> {
  let port = parsePort(settings.port);
  const { host = "127.0.0.1" } = settings;
  const publicUrl = settings.publicUrl && parsePublicUrl(settings.publicUrl);
  const isWildcard = ["0.0.0.0", "::"].includes(host);
  const ledger = settings.login
    ? new PostgresLedger(settings.login, settings.ledgerSchema ?? DEFAULT_SCHEMA)
    : NO_LEDGER;
  const replica = new Replica({
    pipeline: settings.pipeline ?? "athenafarm",
    source: new StoredFile(settings.schedule, settings.region),
    executor: settings.executor,
    ledger,
    channels: channelsOf(settings),
    log,
    pageUrl: () => publicUrl || (port > 0 && !isWildcard ? urlOf(host, port) : undefined),
    now: () => Date.now(),
  });
  const stopping = new AbortController();
  const isAlive = (): boolean => loop.isAlive;
  const statusCache = new StatusCache(replica, isAlive);
  const statusStep = { name: "status", everyTicks: 1, run: async () => statusCache.refresh() };
  const loop = new Loop(
    [...stepsOf(replica, ledger, stopping.signal), statusStep, heartbeatOf(replica, settings, isAlive)],
    log,
  );
  const app = createApp(statusCache, settings.token);
  const server = createServer(getRequestListener(app.fetch));

  try {
    await replica.open();
    // Save when each entry was first seen before the port opens, so that a later kill cannot lose slots.
    if (replica.cache.isLoaded) await replica.sync();
    port = await listen(server, port, host);
  } catch (error) {
    await ledger.close();
    throw error;
  }
  loop.start();
  const url = urlOf(host, port);
  log.info({ url }, "scheduler started");

  const finish = async (): Promise<void> => {
    await loop.stop();
    if (settings.executor.close) await settings.executor.close().then(() => replica.review());
    await replica.sync();
    await ledger.close();
  };
  const stop = async (): Promise<void> => {
    stopping.abort();
    server.close();
    await Promise.race([finish(), sleep(STOP_LIMIT, undefined, { ref: false })]);
    server.closeAllConnections();
    log.info("scheduler stopped");
  };
  return { url, replica, stop };
}

/** Resolves at the first SIGTERM or SIGINT. Call it before starting, so that an early signal is caught too. */
export function stopSignal(): Promise<void> {
  return new Promise((resolve) => ["SIGTERM", "SIGINT"].forEach((signal) => process.on(signal, () => resolve())));
}
