/** Real daemon processes on a clock that the test can set, and a Step Functions for them to call. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { renameSync, writeFileSync } from "node:fs";
import { createServer, type RequestListener } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { packagePath } from "../../common/paths";
import type { MachineName } from "../../common/pipeline/input";
import { runIdOf } from "../../common/pipeline/execution";
import type { JobName } from "../../common/pipeline/jobs";
import type { Execution } from "../../scheduler/ports";
import type { Status } from "../../scheduler/web/status";
import { STATE_OF_JOB } from "../../states/steps";
import { World } from "./world";

export const WAIT_LIMIT_MS = 90_000;
export const CLI = packagePath("bin", "athenafarm.js");

const cleanUps: (() => unknown)[] = [];
afterEach(async () => {
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
});

/** Repeats a check until it passes. */
export async function eventually<T>(check: () => T | Promise<T>): Promise<T> {
  for (const end = performance.now() + WAIT_LIMIT_MS; ; await sleep(100)) {
    try {
      return await check();
    } catch (error) {
      if (performance.now() > end) throw error;
    }
  }
}

/** A server that lasts as long as the test. Returns its URL. */
export async function serve(listener: RequestListener): Promise<string> {
  const server = createServer(listener).listen(0, "127.0.0.1");
  await once(server, "listening");
  cleanUps.push(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

const SHIFT_DATE = `
const [real, file] = [Date.now, require("node:path").join(__dirname, "offset")];
Date.now = () => real() + Number(require("node:fs").readFileSync(file, "utf8"));
globalThis.Date = new Proxy(Date, { construct: (target, args) => new target(...(args.length ? args : [Date.now()])) });`;

/** The wall clock of every process that is started with `preload`. It runs on from where it is set. */
export class Clock {
  readonly preload: string[];
  private offset = 0;

  constructor(
    private readonly folder: string,
    instant: number,
  ) {
    writeFileSync(join(folder, "clock.js"), SHIFT_DATE);
    this.preload = ["--require", join(folder, "clock.js")];
    this.set(instant);
  }

  now(): number {
    return Date.now() + this.offset;
  }

  set(instant: number): void {
    this.offset = instant - Date.now();
    writeFileSync(join(this.folder, "next"), String(this.offset));
    renameSync(join(this.folder, "next"), join(this.folder, "offset"));
  }
}

type Fault = "throttle" | "lose reply" | "hang" | "deny";

/** A job's state is entered at its start. Its end leads to a state that is named after how it ended. */
function historyOf(world: World, name: string): object[] {
  const entered = (state: string, at: string) => ({
    timestamp: Date.parse(at) / 1000,
    stateEnteredEventDetails: { name: state, input: "{}" },
  });
  const events = world.stepsOf(name).flatMap(({ name: job, state, startedAt, endedAt }) => {
    const first = STATE_OF_JOB[job as JobName];
    const end = endedAt ? [entered(first + (state === "failed" ? "Failed" : "Succeeded"), endedAt)] : [];
    return [entered(first, startedAt), entered(`Poll${first}`, startedAt), ...end];
  });
  return events.sort((a, b) => a.timestamp - b.timestamp);
}

/** Glue and CloudWatch Logs. Each job of an execution has one attempt, whose id is the execution's name. */
function answerAboutLogs(world: World, call: string, body: Record<string, string>): object | undefined {
  if (call === "GetJobRuns") {
    const theirs = [...world.executions.values()].filter(({ jobs }) => jobs?.some(([job]) => job === body.JobName));
    const runIds = theirs.map(({ name, startedAt }) => [
      name,
      runIdOf({ name, startedAt: new Date(startedAt).toISOString() }),
    ]);
    return { JobRuns: runIds.map(([Id, runId]) => ({ Id, Arguments: { "--run_id": runId } })) };
  }
  if (call === "DescribeLogStreams") {
    return { logStreams: body.logGroupName?.endsWith("/output") ? [{ logStreamName: body.logStreamNamePrefix }] : [] };
  }
  const log = call === "GetLogEvents" ? world.executions.get(body.logStreamName ?? "")?.log : undefined;
  return log && { events: log.map((message) => ({ message })) };
}

/** The calls that the daemon may make. Listings come two to a page, and a history four. */
export async function startStepFunctions(clock: Clock) {
  const world = new World("", 0);
  world.endingOf = () => ({ takes: 0 });
  const fake = {
    world,
    url: "",
    regions: new Set<string>(),
    fault: (_call: string): Fault | undefined => void _call,
  };
  const item = ({ name, arn, state, startedAt, endedAt }: Execution) => ({
    ...{ name, executionArn: arn, status: state.toUpperCase() },
    ...{ startDate: startedAt / 1000, stopDate: endedAt && endedAt / 1000 },
  });
  const answer = (call: string, body: Record<string, string>): object => {
    const machine = body.stateMachineArn?.split(":").at(-1) as MachineName;
    const known = world.executions.get(body.name ?? body.executionArn?.split(":").at(-1) ?? "");
    if (call === "StartExecution") {
      const isRefused = known && (world.view(known).state !== "running" || known.input !== body.input);
      return isRefused
        ? { __type: "ExecutionAlreadyExists" }
        : item(world.start(machine, String(body.name), body.input));
    }
    if (call === "ListExecutions") {
      const all = world.list(machine, body.statusFilter ? "running" : { since: 0 });
      const from = Number(body.nextToken ?? 0);
      return { executions: all.slice(from, from + 2).map(item), nextToken: all[from + 2] && String(from + 2) };
    }
    if (call === "GetExecutionHistory" && known) {
      const [events, from] = [historyOf(world, known.name), Number(body.nextToken ?? 0)];
      return { events: events.slice(from, from + 4), nextToken: events[from + 4] && String(from + 4) };
    }
    if (call !== "DescribeExecution")
      return answerAboutLogs(world, call, body) ?? { __type: "UnknownOperationException" };
    if (!known) return { __type: "ExecutionDoesNotExist" };
    const execution = world.view(known);
    const summary = execution.state === "running" ? undefined : JSON.stringify({ isPublic: true, ...known.summary });
    return { ...item(execution), input: known.input, [known.state ? "cause" : "output"]: summary };
  };
  fake.url = await serve(async (request, response) => {
    const body = await json(request).catch(() => undefined);
    const call = String(request.headers["x-amz-target"]).replace(/.*\./, "");
    const fault = fake.fault(call);
    if (!body || fault === "hang") return;
    fake.regions.add(request.headers.authorization?.split("/")[2] ?? "");
    world.now = clock.now();
    const refusal = { throttle: "ThrottlingException", deny: "AccessDeniedException" }[fault as string];
    const reply = refusal ? { __type: refusal } : answer(call, body as never);
    if (fault === "lose reply") return void response.destroy();
    response.writeHead("__type" in reply ? 400 : 200, { "content-type": "application/x-amz-json-1.0" });
    response.end(JSON.stringify(reply));
  });
  return fake;
}

/** Starts `node` with these arguments, and waits until the daemon listens. */
export async function startDaemon(args: readonly string[], env: NodeJS.ProcessEnv = {}) {
  const child = spawn(process.execPath, args, { env: { ...process.env, AWS_REGION: undefined, ...env } });
  let log = "";
  child.stderr.setEncoding("utf8").on("data", (text) => (log += text));
  const closed = once(child, "close").then(([code]) => code as number | null);
  const end = (signal: NodeJS.Signals) => (child.kill(signal), closed);
  cleanUps.push(() => end("SIGKILL"));
  let url: string | undefined;
  while (!(url = /"url":"([^"]+)"/.exec(log)?.[1])) {
    if (child.exitCode !== null) throw new Error(`The daemon ended with status ${await closed}:\n${log}`);
    await sleep(50);
  }
  const status = async () => (await (await fetch(`${url}/status`)).json()) as Status;
  return { url, status, end, signal: (signal: NodeJS.Signals) => child.kill(signal), log: () => log };
}
