/** A scheduler's surroundings in memory, on a clock that the test moves. */
import pino from "pino";
import type { Message } from "../../common/aws/channels";
import { MINUTE } from "../../common/durations";
import type { MachineName } from "../../common/pipeline/input";
import { MACHINES } from "../../common/pipeline/input";
import type { Step } from "../../common/pipeline/progress";
import type { JobReport } from "../../common/pipeline/report";
import {
  type RowBatch,
  type ExecutionState,
  type Row,
  type Run,
  type Table,
  TABLES,
} from "../../scheduler/ledger/rows";
import { readOutcome } from "../../scheduler/outcome";
import type { Execution, Ports } from "../../scheduler/ports";
import { Replica } from "../../scheduler/replica";

/** How an execution will end. */
export interface Ending {
  readonly takes: number;
  readonly state?: ExecutionState;
  readonly summary?: object;
  /** Each job, with the shares of the run's time at which it starts and ends. */
  readonly jobs?: readonly (readonly [name: string, from: number, to: number])[];
  readonly log?: readonly string[];
}

export interface FakeExecution extends Ending {
  readonly machine: MachineName;
  readonly name: string;
  readonly input: string;
  readonly startedAt: number;
}

export type Part = "ledger" | "start" | "list" | "describe" | "steps" | "crontab" | "webhook";

export const machineArn = (machine: string): string => `arn:aws:states:us-east-2:123456789012:stateMachine:${machine}`;

export class World {
  readonly executions = new Map<string, FakeExecution>();
  readonly reports: JobReport[] = [];
  readonly messages: Message[] = [];
  readonly down = new Set<Part>();
  readonly stored = Object.fromEntries(TABLES.map((table) => [table, new Map()])) as Record<Table, Map<string, Row>>;
  endingOf: (name: string) => Ending = () => ({ takes: MINUTE });
  private readonly written: [Table, Row][] = [];

  constructor(
    public crontab: string,
    public now: number,
  ) {}

  get names(): string[] {
    return [...this.executions.keys()];
  }

  get runs(): Run[] {
    return [...this.stored.runs.values()] as Run[];
  }

  get subjects(): string[] {
    return this.messages.map(({ subject }) => subject.replace("FSA-PROD-ATHENAFARM: ", ""));
  }

  /** Like Step Functions, takes a name once. */
  start(machine: MachineName, name: string, input = "{}", ending = this.endingOf(name)): Execution {
    const execution = this.executions.get(name) ?? { machine, name, input, startedAt: this.now, ...ending };
    this.executions.set(name, execution);
    return this.view(execution);
  }

  view({ machine, name, startedAt, takes, state = "succeeded" }: FakeExecution): Execution {
    const arn = `${machineArn(machine).replace("stateMachine", "execution")}:${name}`;
    const endedAt = startedAt + takes;
    return endedAt > this.now ? { name, arn, startedAt, state: "running" } : { name, arn, startedAt, state, endedAt };
  }

  /** Those that have started by now. In a run that fails, the last one fails. */
  stepsOf(name: string): Step[] {
    const { startedAt = 0, takes = 0, state, jobs = [] } = this.executions.get(name) ?? {};
    const at = (share: number): number => startedAt + share * takes;
    return jobs.flatMap(([job, from, to], index): Step[] => {
      const step = { name: job, startedAt: new Date(at(from)).toISOString() };
      if (at(to) > this.now) return at(from) > this.now ? [] : [{ ...step, state: "running" }];
      const hasFailed = state === "failed" && index === jobs.length - 1;
      return [{ ...step, state: hasFailed ? "failed" : "succeeded", endedAt: new Date(at(to)).toISOString() }];
    });
  }

  /** Newest first. */
  list(machine: MachineName, which: "running" | { since: number }): Execution[] {
    const all = [...this.executions.values()].filter((execution) => execution.machine === machine).reverse();
    const isWanted = ({ startedAt, takes }: FakeExecution, index: number): boolean =>
      which === "running" ? startedAt + takes > this.now : index < 35 || startedAt >= which.since;
    return all.filter(isWanted).map((execution) => this.view(execution));
  }

  /** `fault` may throw before a call, or after it to lose the reply. */
  async replica(fault: (part: Part, when: "before" | "after") => void = () => undefined, skew = 0): Promise<Replica> {
    const call = async <T>(part: Part, work: () => T): Promise<T> => {
      // Lets other replicas in between.
      await Promise.resolve();
      if (this.down.has(part)) throw new Error(`${part} is down`);
      fault(part, "before");
      const result = work();
      fault(part, "after");
      return result;
    };
    let seen = 0;
    const ports: Ports = {
      pipeline: "FSA-PROD-ATHENAFARM",
      log: pino({ enabled: false }),
      now: () => this.now + skew,
      pageUrl: () => undefined,
      source: { name: "s3://artifacts/crontab", read: () => call("crontab", () => this.crontab) },
      channels: { webhook: (message) => call("webhook", () => void this.messages.push(message)) },
      ledger: {
        findRuns: (ids) => call("ledger", () => this.runs.filter(({ id }) => ids.includes(id))),
        write: (changes) => call("ledger", () => this.write(changes)),
        read: async () => {
          const news = await call("ledger", () => this.written.slice(seen));
          seen += news.length;
          const rowsOf = (table: Table): Row[] => news.filter(([name]) => name === table).map(([, row]) => row);
          return Object.fromEntries(TABLES.map((table) => [table, rowsOf(table)]));
        },
      },
      executor: {
        machines: MACHINES,
        listEverySeconds: 1,
        inspector: {
          read: ({ name }) =>
            call("describe", () => {
              const execution = this.executions.get(name);
              const hasEnded = execution && this.view(execution).state !== "running";
              return execution && { input: JSON.parse(execution.input), summary: hasEnded && execution.summary };
            }),
          reports: async ({ runId }) => this.reports.filter((report) => report.runId === runId),
          steps: ({ name }) => call("steps", () => this.stepsOf(name)),
          logs: async ({ name }, job) => [{ source: `${job}`, lines: this.executions.get(name)?.log ?? [] }],
        },
        start: async (machine, name, input) => {
          const { arn, startedAt } = await call("start", () => this.start(machine, name, input));
          return { arn, startedAt };
        },
        list: (machine, which) => call("list", () => this.list(machine, which)),
        describe: ({ name }) =>
          call("describe", () => {
            const execution = this.executions.get(name);
            const output = JSON.stringify({ isPublic: true, ...execution?.summary });
            return (
              execution && {
                ...this.view(execution),
                outcome: readOutcome({ output }),
                input: JSON.parse(execution.input),
              }
            );
          }),
      },
    };
    const replica = new Replica(ports);
    await replica.open();
    return replica;
  }

  /** Moves the clock, and lets the replicas settle there. */
  async at(instant: number | string, ...replicas: Replica[]): Promise<void> {
    this.now = typeof instant === "string" ? Date.parse(instant) : instant;
    for (let round = 0; round < 2; round++) await Promise.all(replicas.map(runLoopOnce));
  }

  private write(changes: RowBatch): number {
    const before = this.written.length;
    for (const table of TABLES) {
      for (const row of changes[table] ?? []) {
        if (row.rank <= (this.stored[table].get(row.id)?.rank ?? -Infinity)) continue;
        this.stored[table].set(row.id, row);
        this.written.push([table, row]);
      }
    }
    return this.written.length - before;
  }
}

/** Each step of the daemon's loop, once. */
export async function runLoopOnce(replica: Replica): Promise<void> {
  await replica.sync();
  await replica.readCrontab();
  await replica.dispatch();
  await replica.listExecutions();
  await replica.review();
  for (const channel of replica.outbox.channels) await replica.outbox.deliver(channel);
  await replica.sync();
}
