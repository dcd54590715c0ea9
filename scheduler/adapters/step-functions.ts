import {
  DescribeExecutionCommand,
  type ExecutionListItem,
  ListExecutionsCommand,
  SFNClient,
  StartExecutionCommand,
} from "@aws-sdk/client-sfn";
import { timeLimit } from "../../common/aws/client";
import { UsageError } from "../../common/errors";
import { type MachineName, MACHINES } from "../../common/pipeline/input";
import { parseObject } from "../../states/history";
import type { ExecutionState } from "../ledger/rows";
import { readOutcome } from "../outcome";
import type { Execution, Executor, Inspector } from "../ports";
import { inspectorOf } from "./aws-inspector";

const MACHINE = /^(\w+)=(arn:[\w-]+:states:[\w-]+:\d+:stateMachine:[^\s:]+)$/;
const MAX_PAGES = 50;
const STATES: Readonly<Record<string, ExecutionState>> = {
  RUNNING: "running",
  SUCCEEDED: "succeeded",
  TIMED_OUT: "timed_out",
  ABORTED: "aborted",
};

function parseMachine(pair: string): [MachineName, string] {
  const [, name, arn] = MACHINE.exec(pair) ?? [];
  const machine = MACHINES.find((known) => known === name);
  if (machine && arn) return [machine, arn];
  const example = "Main=arn:aws:states:us-east-1:123456789012:stateMachine:NAME";
  throw new UsageError(`The machine "${pair}" must be one of ${MACHINES.join(", ")} with its ARN, as in ${example}.`);
}

function toExecution(
  item: Pick<ExecutionListItem, "name" | "executionArn" | "status" | "startDate" | "stopDate">,
): Execution {
  const state = STATES[item.status ?? ""] ?? "failed";
  return {
    name: item.name ?? item.executionArn?.split(":").at(-1) ?? "",
    arn: item.executionArn,
    state,
    startedAt: item.startDate?.getTime() ?? Date.now(),
    endedAt: state === "running" ? undefined : (item.stopDate?.getTime() ?? Date.now()),
  };
}

/** Runs on AWS. To keep the schedule it needs three calls: StartExecution, DescribeExecution and ListExecutions. */
export class StepFunctions implements Executor {
  readonly machines: readonly MachineName[];
  /** An account may list only twice a second, all callers together. Three machines take a tenth of that. */
  readonly listEverySeconds = 15;
  /** Taken from the ARNs. */
  readonly region: string;
  readonly inspector: Inspector;
  private readonly arns: ReadonlyMap<MachineName, string>;
  private readonly client: SFNClient;

  /** Each pair is written like `Main=ARN`. */
  constructor(pairs: readonly string[]) {
    this.arns = new Map(pairs.map(parseMachine));
    this.machines = [...this.arns.keys()];
    const [region, ...others] = new Set([...this.arns.values()].map((arn) => arn.split(":")[3]));
    if (!region || others.length > 0 || this.arns.size < pairs.length) {
      throw new UsageError("Name each state machine once, and all in one region.");
    }
    this.region = region;
    this.client = new SFNClient({ region });
    this.inspector = inspectorOf(this.client, region, ({ arn, machine, name }) => arn ?? this.arnOf(machine, name));
  }

  async start(machine: MachineName, name: string, input: string): ReturnType<Executor["start"]> {
    const command = new StartExecutionCommand({ stateMachineArn: this.arns.get(machine), name, input });
    const reply = await this.client.send(command, timeLimit()).catch(ignore("ExecutionAlreadyExists"));
    return {
      arn: reply?.executionArn ?? this.arnOf(machine, name),
      startedAt: reply?.startDate?.getTime() ?? Date.now(),
    };
  }

  async list(machine: MachineName, which: "running" | { since: number }): Promise<Execution[]> {
    const query = {
      stateMachineArn: this.arns.get(machine),
      statusFilter: which === "running" ? ("RUNNING" as const) : undefined,
    };
    const found: Execution[] = [];
    let nextToken: string | undefined;
    for (let page = 0; page < MAX_PAGES; page++) {
      const reply = await this.client.send(new ListExecutionsCommand({ ...query, nextToken }), timeLimit());
      found.push(...(reply.executions ?? []).map(toExecution));
      nextToken = reply.nextToken;
      // A short or empty page is not the end.
      if (!nextToken || (which !== "running" && found.some(({ startedAt }) => startedAt < which.since))) break;
    }
    return found;
  }

  async describe({ machine, name, arn }: Parameters<Executor["describe"]>[0]): ReturnType<Executor["describe"]> {
    const executionArn = arn ?? this.arnOf(machine, name);
    const command = new DescribeExecutionCommand({ executionArn });
    const reply = await this.client.send(command, timeLimit()).catch(ignore("ExecutionDoesNotExist"));
    if (!reply) return undefined;
    const input = reply.input && parseObject(reply.input);
    return { ...toExecution({ ...reply, name, executionArn }), outcome: readOutcome(reply), input };
  }

  private arnOf(machine: MachineName, name: string): string {
    return `${this.arns.get(machine)?.replace(":stateMachine:", ":execution:")}:${name}`;
  }
}

function ignore(errorName: string): (error: Error) => undefined {
  return (error) => {
    if (error.name !== errorName) throw error;
  };
}
