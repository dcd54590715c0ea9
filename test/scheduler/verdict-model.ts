/** What is wrong, worked out from every execution that ever happened. It shares no code with the scheduler. */
import type { FakeExecution } from "./world";

type Piece = "gold" | "offices" | "sync" | "upkeep";

export interface Event {
  readonly at: number;
  readonly does: readonly Piece[];
  readonly leavesUndone: readonly Piece[];
  readonly hasChangedGold?: boolean;
  readonly isByHand?: boolean;
}

export function piecesOf(machine: string, input: { job?: string; skip_rds_sync?: boolean; as_of?: string }): Piece[] {
  if (machine === "Maintenance") return ["upkeep"];
  if (machine === "Job") return [input.job === "Sync-Iceberg-To-RDS" ? "sync" : "offices"];
  if (input.as_of) return [];
  return input.skip_rds_sync === false ? ["gold", "offices", "sync"] : ["gold", "offices"];
}

export function eventOf({ machine, name, input, startedAt: at, state, summary }: FakeExecution): Event {
  const pieces = piecesOf(machine, JSON.parse(input));
  const { failedJob, tables } = Object(summary);
  if (state) return { at, does: [], leavesUndone: failedJob === "Sync-Iceberg-To-RDS" ? ["sync"] : pieces };
  return {
    at,
    does: pieces,
    leavesUndone: [],
    hasChangedGold: tables?.gold.updated > 0,
    isByHand: name.startsWith("hand"),
  };
}

export function faultsOf(events: readonly Event[], crontab: string): string[] {
  const lastDone = (piece: Piece) => Math.max(...events.filter(({ does }) => does.includes(piece)).map(({ at }) => at));
  const done = {
    gold: lastDone("gold"),
    offices: lastDone("offices"),
    sync: lastDone("sync"),
    upkeep: lastDone("upkeep"),
  };
  const isBehind = events.some(({ at, hasChangedGold, isByHand }) => isByHand && hasChangedGold && at > done.sync);
  return [
    events.some(({ at, leavesUndone }) => leavesUndone.some((piece) => done[piece] <= at)) && "unmended",
    !/^[^#\n]* Main\b/m.test(crontab) && "no Main",
    isBehind && /^[^#\n]*skip_rds_sync/m.test(crontab) && "behind",
  ].filter((fault) => fault !== false);
}
