/** A job is deployed with few workers, since DuckDB uses only one. A run that asks for Spark starts it with more. */
import type { GlueJobName } from "../common/pipeline/jobs";
import type { Branch, State } from "./language";

export interface Workers {
  readonly type: string;
  readonly usual: number;
  readonly onSpark: number;
}

type Jobs = Readonly<Record<string, { readonly size?: Workers }>>;

/** What a job's task adds to StartJobRun. Glue takes the number only together with the type. */
export function workerParameters(jobs: Jobs, job: GlueJobName): object {
  const size = jobs[job]?.size;
  return size ? { WorkerType: size.type, "NumberOfWorkers.$": `$.workers['${job}']` } : {};
}

/** Puts the choice of workers before `work`, if the engine makes a difference to any job. */
export function withWorkers(jobs: Jobs, work: Branch): Branch {
  const sizes = Object.entries(jobs).flatMap(([job, { size }]) => (size ? [{ job, size }] : []));
  if (sizes.length === 0) return work;
  const use = (count: "usual" | "onSpark"): State => ({
    Type: "Pass",
    Parameters: Object.fromEntries(sizes.map(({ job, size }) => [job, size[count]])),
    ResultPath: "$.workers",
    Next: work.StartAt,
  });
  return {
    StartAt: "CheckEngine",
    States: {
      CheckEngine: {
        Type: "Choice",
        Choices: [{ Variable: "$.arguments.engine", StringEquals: "spark", Next: "UseSparkWorkers" }],
        Default: "UseUsualWorkers",
      },
      UseSparkWorkers: use("onSpark"),
      UseUsualWorkers: use("usual"),
      ...work.States,
    },
  };
}
