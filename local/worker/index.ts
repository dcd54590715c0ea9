import { type ChildProcess, spawn } from "node:child_process";
import { EventEmitter, once } from "node:events";
import { closeSync, mkdirSync, openSync } from "node:fs";
import { dirname, join } from "node:path";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { messageOf, UsageError } from "../../common/errors";
import { packagePath } from "../../common/paths";
import type { StepProgress } from "../../common/pipeline/progress";
import { STATE_FOLDER } from "../../common/pipeline/report";
import conventions from "../../glue/athenafarm/conventions.json";
import { closeToOthers } from "./owner-only";
import { type JvmTools, sparkLaunch } from "./spark-launch";
import type { Workload } from "./workload";

type Reply =
  | { event: "waiting" | "locked" }
  | { event: "progress"; id: string; progress: StepProgress }
  | { event: "ended"; id: string; error?: string }
  | { event: "crashed"; error: string };

export interface WorkerOptions extends Workload {
  readonly tools: JvmTools;
  /** An absolute directory. */
  readonly warehouse: string;
  /** Receives everything that the JVM and the jobs print. */
  readonly logFile: string;
  /** More variables for the jobs. Secrets go here, because `ps` would show them in an argument. */
  readonly environment?: NodeJS.ProcessEnv;
  /** Called if another run holds the warehouse's lock. */
  onWaiting?(): void;
}

const ENDED_EARLY =
  "The worker ended before its work did: it was killed, or lacked memory or disk. If it lacked memory, give it more; " +
  "on DuckDB, you can also lower ATHENAFARM_DUCKDB_MEMORY (such as to 2GB) or run with --engine spark.";

const FULL_DISK = /no space left on device|quota exceeded|file too large/i;

function openLog({ logFile, warehouse }: WorkerOptions): number {
  try {
    closeToOthers(warehouse);
    mkdirSync(dirname(logFile), { recursive: true });
    return openSync(logFile, "a", 0o600);
  } catch (error) {
    if (FULL_DISK.test(messageOf(error))) throw new Error(conventions.diskIsFull);
    throw new UsageError(`The warehouse ${warehouse} must be a folder that you may write to: ${messageOf(error)}`);
  }
}

/** Starts worker.py and talks to it. That process ends when this one does. */
export class Worker {
  /** Resolves once this worker holds the warehouse's lock. */
  readonly locked: Promise<unknown>;
  private readonly process: ChildProcess;
  private readonly replies = new EventEmitter();
  /** Resolves when the worker has exited, to the error for every call that was still waiting for a reply. */
  private readonly exited: Promise<Error>;

  constructor(options: WorkerOptions) {
    const lock = join(options.warehouse, STATE_FOLDER, "lock");
    const scratch = join(options.warehouse, STATE_FOLDER, "spark");
    const { command, environment } = sparkLaunch(options.tools, scratch, options);
    const log = openLog(options);
    this.process = spawn(
      options.tools.python,
      [packagePath("local", "worker", "worker.py"), lock, scratch, ...command],
      {
        env: { ...environment, ...options.environment },
        stdio: ["pipe", log, log, "pipe"],
      },
    );
    closeSync(log);
    // A write to a worker that has died fails; `exited` reports that.
    this.process.stdin?.on("error", () => undefined);
    let crash = "";
    this.exited = once(this.process, "close").then(
      () =>
        new Error(FULL_DISK.test(crash) ? conventions.diskIsFull : `${crash || ENDED_EARLY} See ${options.logFile}`),
      (error: unknown) => new Error(`The worker did not start: ${messageOf(error)}`),
    );

    createInterface({ input: this.process.stdio[3] as Readable }).on("line", (line) => {
      const reply: Reply = JSON.parse(line);
      if (reply.event === "ended") this.replies.emit(`ended ${reply.id}`, reply.error);
      else if (reply.event === "progress") this.replies.emit(`progress ${reply.id}`, reply.progress);
      else if (reply.event === "crashed") crash = `The worker failed: ${reply.error}.`;
      else this.replies.emit(reply.event);
    });
    this.replies.once("waiting", () => options.onWaiting?.());
    this.locked = this.waitFor("locked");
  }

  /**
   * Calls the script's `main(argv)`. It resolves to the error's message if the script raises, and else to undefined.
   * It rejects if the worker exits first.
   */
  run(
    id: string,
    script: string,
    argv: readonly string[],
    onProgress?: (progress: StepProgress) => void,
  ): Promise<string | undefined> {
    if (onProgress) this.replies.on(`progress ${id}`, onProgress);
    this.process.stdin?.write(`${JSON.stringify({ id, script, argv })}\n`);
    return this.waitFor(`ended ${id}`).finally(() => this.replies.removeAllListeners(`progress ${id}`));
  }

  /** Resolves once the JVM has ended and the lock is free. */
  async stop(): Promise<void> {
    this.process.stdin?.end();
    await this.exited;
  }

  private async waitFor(event: string): Promise<string | undefined> {
    const first = await Promise.race([once(this.replies, event), this.exited]);
    if (first instanceof Error) throw first;
    return first[0];
  }
}
