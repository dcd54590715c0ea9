"""Puts gold, its rejects and the project's own tables back to what an earlier run left."""

import uuid
from dataclasses import asdict, replace

from athenafarm.changes.history import History, PastRun
from athenafarm.changes.outside import announce_commit, is_written_outside, record_outside_write
from athenafarm.changes.stage import stage
from athenafarm.changes.stored import read_snapshot
from athenafarm.changes.target import Target
from athenafarm.engine.choice import open_engine
from athenafarm.gold.products import PERIOD, PRODUCTS, Product
from athenafarm.iceberg import checkpoint
from athenafarm.iceberg.checkpoint import TableState
from athenafarm.iceberg.commit import commit
from athenafarm.iceberg.provenance import GoldProvenance, YearTotals
from athenafarm.iceberg.table import Table
from athenafarm.models.rollback import restore_own_tables
from athenafarm.operate.diff import read_postgres
from athenafarm.operate.exact import enforce_guard, plan_restorations, restore_postgres
from athenafarm.operate.gold_tables import gold_id, gold_table, layout_of
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import listed
from athenafarm.runtime.wording import some
from athenafarm.sources.files.undone import FILES_NAMED, remember_undone
from athenafarm.sync.plan import ReportingTable


def _gold_and_rejects(run: Run, product: Product) -> list[Table]:
    return [gold_table(run, name) for name in (product.name, product.rejects)]


def _restorable(run: Run, history: History, runs: list[PastRun]) -> list[PastRun]:
    tables = [table for product in PRODUCTS.values() for table in _gold_and_rejects(run, product)]
    return [
        past
        for past in runs
        if past.reached_gold
        and all(table.id in past.states and history.kept(table, past.states[table.id].snapshot) for table in tables)
    ]


def describe_run(run: Run, past: PastRun) -> Json:
    sources = {name: past.states[gold_id(run, name)].source for name in PRODUCTS}
    totals = {name: source["years"][source["year"]] for name, source in sources.items()}
    return {
        "runId": past.run_id,
        "startedAt": past.started_at,
        "year": min(int(source["year"]) for source in sources.values()),
        "tables": {name: {"rows": each["rows"], "rejected": each["rejected"]} for name, each in totals.items()},
    }


def list_restorable(run: Run, _: Json) -> Json:
    history = History(run)
    return {"runs": [describe_run(run, past) for past in reversed(_restorable(run, history, history.runs))]}


def find_restorable(run: Run, history: History, wanted: str) -> PastRun:
    past = history.find(wanted)
    hint = "Nothing was changed. `athenafarm rollback` without a run lists those that can be restored."
    if not (past.reached_gold and all(gold_id(run, name) in past.states for name in PRODUCTS)):
        raise InputError(say("Run {run} did not leave both gold tables. {words}", [past.run_id, hint]))
    if not _restorable(run, history, [past]):
        raise InputError(
            say("Gold no longer has all the snapshots of run {run}: they have expired. {words}", [past.run_id, hint])
        )
    return past


def _later_years(run: Run, history: History, past: PastRun, name: str) -> dict[str, YearTotals]:
    """A year that came after the run is left as it is, since SAP holds only the present and could not rebuild it."""
    present, years = history.present.get(gold_id(run, name)), past.states[gold_id(run, name)].source["years"]
    held = present.source["years"] if present else {}
    return {year: totals for year, totals in held.items() if year not in years}


def table_after_rollback(run: Run, history: History, past: PastRun, name: str) -> ReportingTable:
    """The reporting table as a sync would find it after the rollback."""
    gold, later = gold_table(run, name), _later_years(run, history, past, name)
    state = past.states[gold.id]
    source: GoldProvenance = {**state.source, "years": state.source["years"] | later}
    restored = replace(state, snapshot=history.kept(gold, state.snapshot)[0], source=source)
    return ReportingTable(run, name, restored, snapshots=dict.fromkeys(later, _last_written(history, gold)))


def _last_written(history: History, table: Table) -> str | None:
    """The snapshot without what another program has written since the checkpoint, if that still exists."""
    state = history.present.get(table.id)
    return [*(history.kept(table, state.snapshot) if state else ()), table.snapshot][0]


def _restore_table(run: Run, history: History, table: Table, snapshot: str | None, periods: list[int]) -> str | None:
    """Restores the periods in one commit, and returns the new snapshot. Other periods become as we last wrote them."""
    state = history.present.get(table.id)
    target = Target[GoldProvenance](run, table, table.snapshot, state, table.is_at(state))
    if is_written_outside(target):
        record_outside_write(target)
    last = _last_written(history, table)
    if table.snapshot == snapshot == last:
        return snapshot
    announce_commit(target, periods)
    layout, is_restored = layout_of(run, table), f"coalesce({PERIOD} IN ({', '.join(map(str, periods))}), false)"
    with open_engine(run, table.name) as engine:
        then, others = (read_snapshot(engine, table, each, layout) for each in (snapshot, last))
        if snapshot and not engine.count(others, f"NOT {is_restored}"):
            table.java.manageSnapshots().setCurrentSnapshot(int(snapshot)).commit()
            return snapshot
        columns = listed(layout.columns)
        wanted = engine.view(f"""
            SELECT {columns} FROM {then} WHERE {is_restored}
            UNION ALL SELECT {columns} FROM {others} WHERE NOT {is_restored}""")
        files = stage(
            engine, replace(target, is_at_checkpoint=False), layout, wanted, target.read(engine, layout)
        ).files
    return commit(table, layout, target.snapshot, files)


def _restore_product(
    run: Run, history: History, product: Product, past: PastRun
) -> dict[str, TableState[GoldProvenance]]:
    job, tables = checkpoint.TRANSFORMS[product.name], _gold_and_rejects(run, product)
    gold, later_years = tables[0], _later_years(run, history, past, product.name)
    years = past.states[gold.id].source["years"]
    periods = [totals["period"] for totals in years.values()]
    for year in later_years:
        run.warn(
            say(
                "{table} keeps its rows of {year}, a program year that run {run} did not have.",
                [product.name, year, past.run_id],
            )
        )
    states = {}
    for table in tables:
        restored = past.states[table.id]
        snapshot = _restore_table(run, history, table, history.kept(table, restored.snapshot)[0], periods)
        kept = [
            totals["rows"] if table is gold else sum(totals["rejected"].values()) for totals in later_years.values()
        ]
        # The change log is emptied, so the sync compares everything. `isRestored` makes the transform do so too.
        source: GoldProvenance = {**restored.source, "isRestored": True}
        if table is gold:
            source["years"] = years | later_years
        states[table.id] = replace(
            restored,
            snapshot=snapshot,
            revision=uuid.uuid4().hex,
            rows=restored.rows + sum(kept),
            changes=[],
            source=source,
        )
    job.save(run, states)
    return states


def _restore_gold(run: Run, history: History, past: PastRun) -> None:
    next_run = "publishes what the sources then hold"
    if undone := remember_undone(run, history, past):
        next_run = (
            f"stops at the guard rolled_back, since this undoes {some(undone, FILES_NAMED)}. "
            "Correct or remove each bad file, or name it in `landing.exclude`"
        )
    run.warn(say("Gold is back at run {run}. The next run of Main {words}.", [past.run_id, next_run]))
    restored = [_restore_product(run, history, product, past) for product in PRODUCTS.values()]
    restored.append(restore_own_tables(run, past.states, history.kept))
    run.report["checkpoint"] = {table: asdict(state) for states in restored for table, state in states.items()}
    run.report["restored"] = past.run_id


def roll_back(run: Run, request: Json) -> Json:
    history = History(run)
    past = find_restorable(run, history, request["run"])
    if not request.get("exact"):
        _restore_gold(run, history, past)
        return describe_run(run, past)
    with open_engine(run, "PostgreSQL") as engine:
        # PostgreSQL's part is worked out first, so that a refusal leaves gold as it is.
        tables = [table_after_rollback(run, history, past, name) for name in PRODUCTS]
        postgres = read_postgres(engine)
        plans = [
            plan for each in tables for plan in plan_restorations(engine, history, past, each, postgres[each.name])
        ]
        enforce_guard(run, plans)
        _restore_gold(run, history, past)
        # An exact rollback of this rollback needs to know what PostgreSQL held before it.
        run.report["mirrors"] = {table.name: table.mirror_state.snapshot for table in tables}
        return describe_run(run, past) | {"postgres": restore_postgres(run, plans)}
