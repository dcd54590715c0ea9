import { type Entry, formatProblems, type Problem } from "../common/cron/crontab";
import type { CacheView } from "./ledger/cache";
import { standingFailures } from "./mending";
import type { Alert } from "./outbox";
import { pagePath, STATE_WORDS } from "./runs";

interface Version {
  /** Those in force. */
  readonly entries: readonly Entry[];
  /** The digest of a text that was refused. */
  readonly rejected?: string;
}

export interface Edit {
  readonly source: string;
  /** The rank of the ledger's copy. Replicas that see the same edit share it, and so send one alert. */
  readonly revision: number;
  /** Absent while the ledger has no crontab. */
  readonly before?: Version;
  readonly after: Version & { readonly problems: readonly Problem[] };
}

function stateAlert({ source, revision, before, after }: Edit): Alert | undefined {
  const stateOf = ({ rejected, entries }: Version): string => rejected ?? (entries.length === 0 ? "empty" : "good");
  const state = stateOf(after);
  if (state === (before ? stateOf(before) : "good")) return undefined;
  const id = `crontab ${revision} ${state}`;
  if (state === "good") return { id, subject: "the crontab is good again", body: `${source} is in force.` };
  if (state === "empty") {
    const body = `${source} is empty or all comments, so nothing will run. To stop runs for a while, pause them instead.`;
    return { id, subject: "the crontab has no entries", body };
  }
  const body = `${formatProblems(source, after.problems)}\nThe last good schedule stays in force.`;
  return { id, subject: "a crontab edit was refused", body };
}

/** What people must hear about an edit: that it was refused or mended, left nothing to run, or would hide a failure. */
export function editAlerts(edit: Edit, cache: CacheView): Alert[] {
  const kept = new Set(edit.after.entries.map(({ name }) => name));
  const removals = (edit.before?.entries ?? []).flatMap(({ name }) => {
    const failure = !kept.has(name) && standingFailures(cache, name)[0];
    if (!failure) return [];
    const body =
      `${failure.name} ${STATE_WORDS[failure.state]}, and no run has made up for it. ` +
      `If "${name}" was misspelt or commented out by mistake, put it back in ${edit.source}.`;
    return [
      {
        id: `removed ${failure.id}`,
        subject: `${name} left the crontab while it was failing`,
        body,
        page: pagePath(failure),
      },
    ];
  });
  return [stateAlert(edit) ?? [], removals].flat();
}
