"""Shows what a rollback would change in gold and in PostgreSQL, and changes nothing."""

from collections import Counter

from athenafarm.build.rollback import restorations
from athenafarm.changes.history import History, PastRun, Version
from athenafarm.engine.choice import open_engine
from athenafarm.engine.protocol import Engine
from athenafarm.operate import changes
from athenafarm.operate.comparison import CHANGES, either
from athenafarm.operate.diff import REMOVED, compare_with_postgres
from athenafarm.operate.exact import after_rollback, plan_undoing
from athenafarm.operate.facets import PLAIN, Facets
from athenafarm.operate.rollback import describe_run, find_restorable
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json
from athenafarm.sync.closed_years import changed_closed_years
from athenafarm.sync.plan import SyncedTable
from athenafarm.sync.statements import NO_WRITES


def _in_gold(engine: Engine, history: History, past: PastRun, facets: Facets) -> Json:
    summaries = {}
    for each in restorations(engine.run, history, past):
        later = ", ".join(str(totals["period"]) for totals in each.later_years.values())
        table = each.tables[0]
        then = Version(past, past.states[table.id], each.snapshot_then(table))
        now = Version(None, history.present.get(table.id, then.state), table.snapshot)
        comparison = changes.between(engine, table, now, then)
        if later and (period := comparison.layout.partition):
            comparison = comparison.where(f"{either(period)} NOT IN ({later})")
        summaries[table.name] = changes.summary(comparison, facets)
    return summaries


def _in_postgres(
    engine: Engine, history: History, past: PastRun, table: SyncedTable, rows: str, is_exact: bool
) -> Json:
    """The writes of an exact restoration, if one is asked for, and those of the sync that follows."""
    planned, counts = plan_undoing(engine, history, past, table, rows) if is_exact else [], Counter[str]()
    for found in (each.comparison.counts() for each in planned):
        counts.update({kind: found[kind] for kind in CHANGES})
    outcomes, words = {each.table.year: each.outcome() for each in planned}, {"deleted": REMOVED[table.to.on_removed]}
    for each in (table, *changed_closed_years(table)):
        found = compare_with_postgres(engine, each, outcomes.get(each.year, rows)).counts()
        counts.update({words.get(kind, kind): found[kind] for kind in CHANGES})
    return NO_WRITES | counts


def preview_rollback(run: Run, request: Json, facets: Facets = PLAIN) -> Json:
    history = History(run)
    past = find_restorable(run, history, request["run"])
    answer: Json = {"restored": describe_run(run, history, past), "postgres": None}
    with open_engine(run, "rollback") as engine:
        answer["gold"] = _in_gold(engine, history, past, facets)
        if request.get("postgres"):
            answer["postgres"] = {
                table.name: _in_postgres(engine, history, past, table, rows, bool(request.get("exact")))
                for table, rows in after_rollback(engine, history, past)
            }
    return answer
