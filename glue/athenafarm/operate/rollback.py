"""Puts gold and its rejects back to what an earlier run left."""

import uuid
from dataclasses import asdict, replace

from athenafarm.changes.stage import stage
from athenafarm.changes.stored import read_snapshot
from athenafarm.changes.target import Target
from athenafarm.engine.choice import open_engine
from athenafarm.gold.products import PERIOD, PRODUCTS, Product
from athenafarm.iceberg import checkpoint
from athenafarm.iceberg.checkpoint import TableState
from athenafarm.iceberg.commit import commit
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.provenance import GoldProvenance
from athenafarm.iceberg.table import Table
from athenafarm.operate.history import Moment, moments
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json


def _tables(run: Run, product: Product) -> list[Table]:
    return [Table(run.warehouse, run.database("gold"), name) for name in (product.name, product.rejects)]


def _restorable(run: Run, history: list[Moment]) -> list[Moment]:
    tables = [table for product in PRODUCTS.values() for table in _tables(run, product)]
    return [
        moment
        for moment in history
        if all(table.id in moment.states and table.has_snapshot(moment.states[table.id].snapshot) for table in tables)
    ]


def _described(run: Run, moment: Moment) -> Json:
    sources = {name: moment.states[f"{run.database('gold')}.{name}"].source for name in PRODUCTS}
    totals = {name: source["years"][source["year"]] for name, source in sources.items()}
    return {
        "runId": moment.run_id,
        "startedAt": moment.started_at,
        "year": min(int(source["year"]) for source in sources.values()),
        "tables": {name: {"rows": each["rows"], "rejected": each["rejected"]} for name, each in totals.items()},
    }


def list_restorable(run: Run, _: Json) -> Json:
    return {"runs": [_described(run, moment) for moment in reversed(_restorable(run, moments(run)))]}


def _choose(run: Run, wanted: str) -> Moment:
    history = moments(run)
    named = [each for each in history if wanted in (each.run_id, each.run_id.partition("-")[2])]
    hint = "Nothing was changed. `athenafarm rollback` without a run lists those that can be restored."
    if len(named) != 1:
        raise InputError(f"{len(named) or 'No'} runs that left gold tables are called {wanted!r}. {hint}")
    if not _restorable(run, named):
        raise InputError(f"Gold no longer has all the snapshots of run {named[0].run_id}. {hint}")
    return named[0]


def _restore(run: Run, table: Table, layout: Layout, snapshot: str | None, periods: list[int]) -> str | None:
    """One commit. A period that came later stays, since SAP holds only the present and could not rebuild it."""
    if table.snapshot == snapshot:
        return snapshot
    is_restored = f"{PERIOD} IN ({', '.join(map(str, periods))})"
    with open_engine(run, table.name) as engine:
        target = Target[GoldProvenance](run, table, table.snapshot, None, is_at_checkpoint=False)
        stored = target.read(engine, layout)
        if snapshot and not engine.count(stored, f"NOT {is_restored}"):
            table.java.manageSnapshots().setCurrentSnapshot(int(snapshot)).commit()
            return snapshot
        wanted, held = (
            engine.view(f"SELECT * FROM {rows} WHERE {is_restored}")
            for rows in (read_snapshot(engine, table, snapshot, layout), stored)
        )
        # Gold's key need not differ between periods.
        by_period = replace(layout, key=list(dict.fromkeys([PERIOD, *layout.key])))
        files = stage(engine, target, by_period, wanted, stored, held=held).files
    return commit(table, layout, target.snapshot, files)


def _roll_back(run: Run, product: Product, moment: Moment) -> dict[str, TableState[GoldProvenance]]:
    job, tables = checkpoint.TRANSFORMS[product.name], _tables(run, product)
    gold, present = tables[0], job.load(run)
    years = moment.states[gold.id].source["years"]
    later = {
        year: totals
        for year, totals in (present[gold.id].source["years"] if gold.id in present else {}).items()
        if year not in years
    }
    for year in later:
        run.warn(f"{product.name} keeps its rows of {year}, a program year that run {moment.run_id} did not have.")
    states = {}
    for table, layout in zip(tables, (product.layout(run.contract), product.rejects_layout), strict=True):
        then = moment.states[table.id]
        snapshot = _restore(run, table, layout, then.snapshot, [totals["period"] for totals in years.values()])
        kept = [totals["rows"] if table is gold else sum(totals["rejected"].values()) for totals in later.values()]
        # No change leads to this revision, so the sync compares everything. The flag makes the transform do so too.
        source: GoldProvenance = {**then.source, "isRestored": True}
        if table is gold:
            source["years"] = years | later
        states[table.id] = replace(
            then, snapshot=snapshot, revision=uuid.uuid4().hex, rows=then.rows + sum(kept), changes=[], source=source
        )
    job.save(run, states)
    return states


def roll_back(run: Run, request: Json) -> Json:
    moment = _choose(run, request["run"])
    run.warn(
        f"Gold is back at run {moment.run_id}. The next run of Main publishes whatever the landing zone holds: "
        "correct the delivery, or pause the schedule, before then."
    )
    restored = [_roll_back(run, product, moment) for product in PRODUCTS.values()]
    run.report["checkpoint"] = {table: asdict(state) for states in restored for table, state in states.items()}
    return _described(run, moment)
