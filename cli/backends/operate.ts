/** Calls to the Operate job, which does the work of doctor, diff, why, rejects, sql and rollback. */
import { UsageError } from "../../common/errors";
import type { Actions } from "../../common/pipeline/answers";
import { parseInput } from "../../common/pipeline/input";
import type { Failure, RunSummary } from "../../common/pipeline/report";
import { withProgress } from "../terminal/follow";
import type { Backend, JobInput } from "./backend";

/** Its cause is the failure, with the public form of the message. */
export function errorOf(failure: Partial<Failure>): Error {
  return new (failure.kind === "input" ? UsageError : Error)(failure.message, { cause: failure });
}

/** The error to throw for a run that failed. */
export const failureOf = ({ errorKind, error }: RunSummary): Error => errorOf({ kind: errorKind, message: error });

/** The Job machine's input for one action. It throws if the input would be refused. */
export function operateInput<Action extends keyof Actions>(
  action: Action,
  request: Actions[Action]["request"],
  asOf?: string,
): JobInput {
  const input = { job: "Operate", action, request: JSON.stringify(request), ...(asOf && { as_of: asOf }) } as const;
  parseInput("Job", input);
  return input;
}

/** Runs an action that changes nothing, shows its progress, and returns its answer. */
export async function ask<Action extends keyof Actions>(
  backend: Backend,
  action: Action,
  request: Actions[Action]["request"],
  asOf?: string,
): Promise<{ answer: Actions[Action]["answer"]; runId: string }> {
  const { answer, runId } = await answerOf(backend, operateInput(action, request, asOf));
  return { answer: answer as Actions[Action]["answer"], runId };
}

/** As `ask`, for an input that has more than the request and the day. */
export async function answerOf(backend: Backend, input: JobInput): Promise<{ answer: unknown; runId: string }> {
  const { error, answer, runId } = await withProgress((observer) => backend.query(input, observer));
  if (error) throw errorOf(error);
  return { answer, runId };
}
