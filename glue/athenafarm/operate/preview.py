"""Shows what a rollback would change in gold and in PostgreSQL, and changes nothing."""

from athenafarm.changes.history import History, PastRun
from athenafarm.engine.choice import open_engine
from athenafarm.engine.protocol import Engine
from athenafarm.gold.products import PERIOD, PRODUCTS
from athenafarm.operate import changes
from athenafarm.operate.comparison import either
from athenafarm.operate.diff import compare_with_postgres, describe_difference, read_postgres, removal
from athenafarm.operate.exact import plan_restorations
from athenafarm.operate.gold_tables import gold_table
from athenafarm.operate.rollback import describe_run, find_restorable, table_after_rollback
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json
from athenafarm.sync.closed_years import changed_closed_years
from athenafarm.sync.write import NO_WRITES


def _in_gold(engine: Engine, history: History, past: PastRun) -> Json:
    summaries = {}
    for table in (gold_table(engine.run, name) for name in changes.chosen_tables(engine.run, history, None)):
        if (state := past.states.get(table.id)) and (kept := history.kept(table, state.snapshot)):
            comparison = changes.between(engine, table, table.snapshot, kept[0])
            if table.name in PRODUCTS:
                periods = ", ".join(str(totals["period"]) for totals in state.source["years"].values())
                comparison = comparison.where(f"{either(PERIOD)} IN ({periods})")
            summaries[table.name] = changes.summary(comparison)
    return summaries


def _in_postgres(engine: Engine, history: History, past: PastRun, name: str, rows: str, is_exact: bool) -> Json:
    """The writes of an exact restoration, if one is asked for, and those of the sync that follows."""
    table = table_after_rollback(engine.run, history, past, name)
    restorations = plan_restorations(engine, history, past, table, rows) if is_exact else []
    outcomes = {each.table.year: each.outcome() for each in restorations}
    counts = [each.comparison.counts() for each in restorations]
    for each in (table, *changed_closed_years(table)):
        comparison = compare_with_postgres(engine, each, outcomes.get(each.year, rows))
        counts.append(describe_difference(comparison, removal(table), "postgres", 0))
    return {kind: sum(each.get(kind, 0) for each in counts) for kind in NO_WRITES}


def preview_rollback(run: Run, request: Json) -> Json:
    history = History(run)
    past = find_restorable(run, history, request["run"])
    answer: Json = {"restored": describe_run(run, past), "postgres": None}
    with open_engine(run, "rollback") as engine:
        answer["gold"] = _in_gold(engine, history, past)
        if request.get("postgres"):
            answer["postgres"] = {
                name: _in_postgres(engine, history, past, name, rows, bool(request.get("exact")))
                for name, rows in read_postgres(engine).items()
            }
    return answer
