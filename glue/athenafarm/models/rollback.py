"""Puts the project's own tables, and the results of its checks, back to what an earlier run left."""

import uuid
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from athenafarm.changes.outside import announce_commit, is_written_outside, record_outside_write
from athenafarm.changes.stored import read_snapshot
from athenafarm.engine.choice import open_engine
from athenafarm.iceberg.checkpoint import CHECKS, MODELS, TableState
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.provenance import ModelProvenance
from athenafarm.iceberg.table import Table
from athenafarm.models.build import Own, stage_whole
from athenafarm.models.project import own_layout
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say

State = TableState[ModelProvenance]
# Lists the snapshots of a table that still hold the rows of the given one.
Kept = Callable[[Table, str | None], list[str | None]]


class _AsItWas(Table):
    """Finds each column by the id that it had, since the column may have been dropped or replaced since."""

    def __init__(self, table: Table, past: State) -> None:
        super().__init__(table.warehouse, table.database, table.name)
        self._field_ids = past.source["fieldIds"]

    def field_ids(self, layout: Layout) -> dict[str, int]:
        return self._field_ids


def _restore(run: Run, table: Table, present: State, past: State, snapshot: str | None) -> State:
    layout = own_layout(past.source["columns"], past.source["key"])
    with open_engine(run, table.name) as engine:
        wanted = read_snapshot(engine, _AsItWas(table, past), snapshot, layout)
        target = Own(run, table, table.snapshot, present, table.is_at(present))
        difference = replace(stage_whole(engine, target, layout, wanted), versions=None)
    if is_written_outside(target):
        record_outside_write(target)
    announce_commit(target)
    state = difference.commit({**past.source, "fieldIds": table.field_ids(layout), "isRestored": True})
    table.drop_other_columns(layout)
    return replace(state, revision=uuid.uuid4().hex, changes=[])


def restore_own_tables(run: Run, past: Mapping[str, TableState[Any]], kept: Kept) -> dict[str, TableState[Any]]:
    """`past` has the states that the earlier run left. Returns the new states."""
    states, results = MODELS.load(run), CHECKS.load(run)
    if not (states or results):
        return {}
    for name, present in states.items():
        table = Table(run.warehouse, *name.split("."))
        if name in past and (snapshots := kept(table, past[name].snapshot)):
            states[name] = _restore(run, table, present, past[name], snapshots[0])
        else:
            run.warn(
                say("{table} stays as it is: it is newer than that run, or its snapshot has expired.", [table.name])
            )
    results = {name: past[name] for name in results if name in past}
    CHECKS.save(run, results)
    MODELS.save(run, states)
    return {**states, **results}
