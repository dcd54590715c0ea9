/** The flag --csv. The job writes the file beside its report, and the command takes it from there. */
import { randomBytes } from "node:crypto";
import { open } from "node:fs/promises";
import type { Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { HOUR } from "../../../common/durations";
import { messageOf, UsageError } from "../../../common/errors";
import type { Actions } from "../../../common/pipeline/answers";
import type { Backend, OperateFlags } from "../../backends/backend";
import { openBackend } from "../../backends/open";
import { ask } from "../../backends/operate";

export interface CsvFlags extends OperateFlags {
  /** True means standard output, where the command must then print nothing else. */
  readonly csv?: string | true;
}

/** A file that is overwritten would keep its mode. A device such as /dev/null must keep it. */
async function ownerOnly(path: string): Promise<Writable> {
  const file = await open(path, "w", 0o600);
  if ((await file.stat()).isFile()) await file.chmod(0o600);
  return file.createWriteStream();
}

async function fetchFile(backend: Backend, runId: string, file: string, to: string | true): Promise<void> {
  const content = await backend.openReportFile(runId, file);
  try {
    await pipeline(content, to === true ? process.stdout : await ownerOnly(to));
  } catch (error) {
    content.destroy();
    // A reader such as `head` may close the pipe early.
    if ((error as NodeJS.ErrnoException).code !== "EPIPE")
      throw new Error(`Could not write ${to === true ? "the CSV" : to}: ${messageOf(error)}`);
  }
}

/** Also removes what killed commands and earlier releases left. Somebody may still be fetching a new file. */
function removeCopies(backend: Backend, file: string): Promise<void> {
  return backend
    .removeExports(({ path, modifiedAt }) => path.endsWith(file) || Date.now() - modifiedAt.getTime() > HOUR)
    .catch((error: unknown) =>
      console.error(`A copy of the CSV may stay in the warehouse until Maintenance runs: ${messageOf(error)}`),
    );
}

/** Asks the job, and delivers its CSV file if the flag asks for one. */
export async function askWithCsv<Action extends "changes" | "diff" | "history" | "plan" | "rejects" | "sql">(
  flags: CsvFlags,
  action: Action,
  request: Actions[Action]["request"],
): Promise<Actions[Action]["answer"]> {
  const { csv, json, asOf } = flags;
  if (csv === true && json) throw new UsageError("Beside --json, --csv needs a file to write to.");
  const backend = await openBackend(flags);
  if (!csv) return (await ask(backend, action, request, asOf)).answer;
  const file = `${action}-${randomBytes(4).toString("hex")}.csv`;
  try {
    const { answer, runId } = await ask(backend, action, { ...request, file }, asOf);
    await fetchFile(backend, runId, file, csv);
    return answer;
  } finally {
    await removeCopies(backend, file);
  }
}
