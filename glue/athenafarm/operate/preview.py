"""Shows what a rollback would change in gold and in PostgreSQL, and changes nothing."""

from collections import Counter
from dataclasses import replace

from athenafarm.build.rollback import restorations
from athenafarm.changes.journal import Journal
from athenafarm.changes.publication import Publication
from athenafarm.changes.stored import read_snapshot
from athenafarm.engine.choice import open_engine
from athenafarm.engine.protocol import Engine
from athenafarm.operate import changes
from athenafarm.operate.comparison import CHANGES
from athenafarm.operate.diff import REMOVED, compare_with_postgres
from athenafarm.operate.exact import after_rollback, plan_undoing
from athenafarm.operate.facets import PLAIN, Facets
from athenafarm.operate.rollback import describe_run, find_restorable
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import conformed
from athenafarm.sync.closed_years import changed_closed_years
from athenafarm.sync.plan import SyncedTable
from athenafarm.sync.statements import NO_WRITES


def _in_gold(engine: Engine, past: Publication, facets: Facets) -> Json:
    summaries = {}
    for each in restorations(engine.run, past):
        table, then = each.histories[each.name].table, each.histories[each.name].layout_at(past)
        now = replace(
            then, columns=table.types, key=each.histories[each.name].layout_at(engine.run.once(Journal).runs[-1]).key
        )
        layout = changes.common_layout(now, then)
        present = engine.view(
            f"SELECT {conformed(layout.columns, now.columns)} FROM {read_snapshot(engine, table, table.snapshot, now)}"
        )
        comparison = changes.compared(engine, each.name, present, each.rows(engine, each.name, layout), now, then)
        summaries[each.name] = changes.summary(comparison, facets)
    return summaries


def _in_postgres(
    engine: Engine, journal: Journal, past: Publication, table: SyncedTable, rows: str, is_exact: bool
) -> Json:
    """The writes of an exact restoration, if one is asked for, and those of the sync that follows."""
    planned, counts = plan_undoing(engine, journal, past, table, rows) if is_exact else [], Counter[str]()
    for found in (each.comparison.counts() for each in planned):
        counts.update({kind: found[kind] for kind in CHANGES})
    outcomes, words = {each.table.year: each.outcome() for each in planned}, {"deleted": REMOVED[table.to.on_removed]}
    for each in (table, *changed_closed_years(table)):
        found = compare_with_postgres(engine, each, outcomes.get(each.year, rows)).counts()
        counts.update({words.get(kind, kind): found[kind] for kind in CHANGES})
    return NO_WRITES | counts


def preview_rollback(run: Run, request: Json, facets: Facets = PLAIN) -> Json:
    journal = run.once(Journal)
    past = find_restorable(run, journal, request["run"])
    answer: Json = {"restored": describe_run(run, past), "postgres": None}
    with open_engine(run, "rollback") as engine:
        answer["gold"] = _in_gold(engine, past, facets)
        if request.get("postgres"):
            answer["postgres"] = {
                table.name: _in_postgres(engine, journal, past, table, rows, bool(request.get("exact")))
                for table, rows in after_rollback(engine, journal, past)
            }
    return answer
