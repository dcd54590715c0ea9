import type { PostgresLedger } from "./postgres";

/** The ledger of a scheduler without PostgreSQL. It stores nothing, so a restart knows only the executions that it lists. */
export const NO_LEDGER: Pick<PostgresLedger, "read" | "write" | "findRuns" | "prune" | "close"> = {
  read: async () => ({}),
  // Each row counts as written, since there is no other replica that could have been first.
  write: async (changes) => Object.values(changes).flat().length,
  findRuns: async () => [],
  prune: async () => undefined,
  close: async () => undefined,
};
