import type { Log } from "../../common/aws/job-logs";
import { DAY, SECOND } from "../../common/durations";
import type { Step } from "../../common/pipeline/progress";
import { publicInput, withDetail } from "../../common/pipeline/public-form";
import type { RunSummary } from "../../common/pipeline/report";
import { adviceOn } from "../alerts";
import { RECENT_RUNS, type Run, RUN_RANK } from "../ledger/rows";
import { isMended, standingFailures } from "../mending";
import type { Inspector } from "../ports";
import type { Replica } from "../replica";
import { hasFailed, pagePath } from "../runs";
import { TASKS } from "../task-failures";
import { type Figures, figuresOf } from "./figures";
import { Readings } from "./readings";
import type { Reason } from "./reason";
import { controlStatus, type ControlStatus, type RunStatus, runStatus, type Status } from "./status";
import { MEASURES, type Range, rangeOf, usualRange } from "./usual";

export interface StepStatus extends Omit<Step, "state"> {
  /** `aborted` if the run ended while the step was under way. */
  readonly state: Step["state"] | "aborted";
  readonly seconds: number;
  /** Absent until enough runs have had this step. */
  readonly usual?: Range;
}

export interface Timeline {
  readonly steps: readonly StepStatus[];
  /** Why the steps are missing or out of date, such as a right that the daemon lacks. */
  readonly stepsProblem?: string;
}

/** The body of `/runs/NAME.json`. */
export interface RunDetail extends RunStatus, Timeline, Figures {
  readonly version: 1;
  /** Absent for a run that the scheduler did not start. */
  readonly entry?: string;
  readonly input?: unknown;
  /** Why the input and the figures by table are missing. */
  readonly figuresProblem?: string;
  readonly isSynced: boolean;
  /** A range is absent until enough runs have succeeded. */
  readonly usual: Partial<Record<keyof typeof MEASURES, Range>> & { readonly rejects: Partial<Record<string, Range>> };
  /** For a run that went wrong: what to do now. */
  readonly next?: Pick<Reason, "action" | "offer">;
  /** For a run that a control started: who asked, and why. */
  readonly control?: ControlStatus;
}

const LOG_LINES = 100;
/** The steps of this many successes give a step's usual time. On AWS each costs the reading of a history. */
const STEP_PEERS = 10;

const secondsOf = (step: Step, end: number): number =>
  Math.max((step.endedAt ? Date.parse(step.endedAt) : end) - Date.parse(step.startedAt), 0) / SECOND;

/** Finds a run, and gathers what its page shows. */
export class RunDetails {
  private readonly steps: Readings<readonly Step[]>;
  private readonly pastSteps: Readings<readonly Step[]>;
  private readonly records: Readings<Awaited<ReturnType<Inspector["read"]>>>;

  constructor(private readonly replica: Replica) {
    const { inspector } = replica.ports.executor;
    const hasStarted = (run: Run): boolean => run.rank > RUN_RANK.notStarted;
    this.steps = new Readings(async (run) => (hasStarted(run) ? inspector.steps(run) : []));
    this.pastSteps = new Readings((run) => inspector.steps(run), DAY);
    this.records = new Readings(async (run) => (hasStarted(run) ? inspector.read(run) : undefined));
  }

  async find(name: string, machine?: string): Promise<Run | undefined> {
    const { cache, ports, failures } = this.replica;
    const ids = [name, ...(machine ? [machine] : ports.executor.machines).map((each) => `${each}/${name}`)];
    const cached = ids.map((id) => cache.get("runs", id)).find(Boolean);
    if (cached || failures.get(TASKS.ledger)) return cached;
    return (await ports.ledger.findRuns(ids).catch(() => []))[0];
  }

  async timeline(run: Run): Promise<Timeline> {
    const { value = [], problem } = await this.steps.of(run);
    const successes = value.length > 0 ? this.peersOf(run).filter(({ state }) => state === "succeeded") : [];
    const past = await Promise.all(successes.slice(0, STEP_PEERS).map((peer) => this.pastSteps.of(peer)));
    const finished = past.flatMap((reading) => reading.value ?? []).filter(({ state }) => state === "succeeded");
    const end = run.endedAt ?? this.replica.ports.now();
    const steps = value.map((step): StepStatus => {
      const isCutOff = step.state === "running" && run.state !== "running";
      const usual = rangeOf(finished.filter(({ name }) => name === step.name).map((each) => secondsOf(each, end)));
      return { ...step, state: isCutOff ? "aborted" : step.state, seconds: secondsOf(step, end), usual };
    });
    return { steps, stepsProblem: problem };
  }

  async detail(run: Run, { reasons }: Status): Promise<RunDetail> {
    const { cache, ports } = this.replica;
    const [timeline, record] = await Promise.all([this.timeline(run), this.records.of(run)]);
    const control = cache.get("controls", run.id);
    return {
      version: 1,
      ...runStatus(run, ports.now()),
      entry: run.trigger === "other" ? undefined : run.series,
      ...timeline,
      input: publicInput(record.value?.input),
      ...figuresOf(record.value?.summary),
      figuresProblem: record.problem,
      isSynced: run.outcome?.isSynced ?? false,
      usual: this.usualFor(run),
      next: this.nextStep(run, reasons),
      control: control && controlStatus(control),
    };
  }

  /** By default the log of the job that failed, or else of the latest one. */
  async logs(run: Run, job?: string): Promise<readonly Log[]> {
    if (run.rank === RUN_RANK.notStarted) return [];
    const chosen = job ?? run.outcome?.failedJob ?? (await this.timeline(run)).steps.at(-1)?.name;
    const logs = await this.replica.ports.executor.inspector.logs(run, chosen, LOG_LINES);
    return logs.filter(({ lines }) => lines.length > 0);
  }

  /** The run's summary with all that its public form hides. */
  async wholeSummary(run: Run): Promise<Partial<RunSummary>> {
    const { inspector } = this.replica.ports.executor;
    const summary: RunSummary = Object((await inspector.read(run))?.summary);
    return summary.isPublic ? withDetail(run.machine, summary, await inspector.reports(summary)) : summary;
  }

  private peersOf(run: Run): readonly Run[] {
    const { cache, schedule } = this.replica;
    // A run by hand is held against the entry whose work it did.
    const standIn = run.trigger === "other" && run.machine !== "Job";
    const series = standIn ? schedule.entries.find(({ machine }) => machine === run.machine)?.name : run.series;
    return run.trigger === "other" && !standIn ? [] : cache.history(series ?? run.series).slice(0, RECENT_RUNS);
  }

  private usualFor(run: Run): RunDetail["usual"] {
    const peers = this.peersOf(run);
    const rejectsFor = (reason: string): Range | undefined =>
      usualRange(peers, ({ outcome }) => outcome?.rejects && (outcome.rejects[reason] ?? 0));
    return {
      ...Object.fromEntries(Object.entries(MEASURES).map(([name, measure]) => [name, usualRange(peers, measure)])),
      rejects: Object.fromEntries(
        Object.keys(run.outcome?.rejects ?? {}).map((reason) => [reason, rejectsFor(reason)]),
      ),
    };
  }

  private nextStep(run: Run, reasons: readonly Reason[]): RunDetail["next"] {
    if (!hasFailed(run) && run.state !== "missed") return undefined;
    const reason = reasons.find(({ page }) => page === pagePath(run));
    if (reason) return { action: reason.action, offer: reason.offer };
    const { cache } = this.replica;
    if (isMended(cache, run)) return { action: "Nothing: a later run has succeeded." };
    const [latest = run] = standingFailures(cache, run.series);
    return { action: latest.id === run.id ? adviceOn(run) : `See the later run ${latest.name}.` };
  }
}
