"""Gives a warehouse of release 0.1.0 its journal, and fills the histories from the snapshots that it still has."""

from itertools import pairwise

from athenafarm.changes.history import open_history
from athenafarm.changes.journal import Journal
from athenafarm.changes.publication import Publication, Shape, mark_newest, shape_of
from athenafarm.changes.recording import Recorder, Side
from athenafarm.engine.choice import open_engine
from athenafarm.iceberg.provenance import ModelProvenance
from athenafarm.iceberg.table import Table
from athenafarm.project.catalog import built_layout, declared_places, gold_id, gold_table
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say


def begin_journal(run: Run) -> None:
    """If it is killed, the next job starts it again, and passes over the histories that are there."""
    journal = run.once(Journal)
    if journal.is_begun:
        return
    filled = [since for table in _unshaped(run, journal) for since in _fill(run, journal, table)]
    for past in journal.runs:
        past.save(run)
    mark_newest(run, journal.last)
    journal.is_begun = True
    if filled:
        run.note(say("The history of gold's tables is complete from {day}.", [max(filled)[:10]]))


def assume_begun(run: Run) -> None:
    """For a job that may write nothing. It can then read the rows that were last published, though no earlier ones."""
    journal = run.once(Journal)
    for table in () if journal.is_begun else _unshaped(run, journal):
        last = journal.runs[-1].revision(table.id)
        for kept in journal.last_published(table)[:1]:
            for past in (each for each in journal.runs if each.revision(table.id) == last):
                past.shapes[table.id] = _shape(run, table, past, kept)


def _unshaped(run: Run, journal: Journal) -> list[Table]:
    """Clears the publications' shapes, and returns the tables that need one."""
    for past in journal.runs:
        past.record["shapes"] = {}
    prefix, tables = gold_id(run, ""), []
    for table_id, state in journal.last.states.items() if journal.last else ():
        name = table_id.removeprefix(prefix)
        is_known = table_id.startswith(prefix) and ("key" in state.source or name in declared_places(run))
        if is_known and (table := gold_table(run, name)).metadata:
            tables.append(table)
    return tables


def _shape(run: Run, table: Table, past: Publication, snapshot: str | None) -> Shape:
    source = past.states[table.id].source
    layout = built_layout(run, table, source)
    if "fieldIds" in source:
        return {**shape_of(table, layout), "columns": source["columns"], "fieldIds": source["fieldIds"]}
    # Such a table only ever gained columns.
    schema = table.snapshots[snapshot]["schema-id"] if snapshot and past is not run.once(Journal).last else None
    then = table.metadata | ({} if schema is None else {"current-schema-id": schema})
    return shape_of(Table(table.warehouse, table.database, table.name, metadata=then), layout)


def _has_dropped_columns(table: Table, snapshot: str | None, source: ModelProvenance) -> bool:
    """Whether it has those that a run wrote. A compaction leaves out the ones that were dropped before it."""
    if not snapshot or len(table.same_rows(snapshot)) == 1:
        return True
    [schema] = (
        each for each in table.metadata["schemas"] if each["schema-id"] == table.snapshots[snapshot]["schema-id"]
    )
    return set(source.get("fieldIds", {}).values()) <= {*table.columns.values(), *(f["id"] for f in schema["fields"])}


def _fill(run: Run, journal: Journal, table: Table) -> list[str]:
    """Returns the time from which the history is complete, unless not even the last rows are left."""
    sides: list[Side] = []
    states = {past: past.states[table.id] for past in journal.runs if table.id in past.states}
    for past, state in states.items():
        is_last = state.revision == journal.runs[-1].revision(table.id)
        kept = journal.last_published(table) if is_last else []
        kept = [*kept, *journal.kept(table, state.snapshot, state.revision, states.values())]
        kept = [each for each in kept if _has_dropped_columns(table, each, state.source)]
        past.shapes[table.id] = _shape(run, table, past, next(iter(kept), None))
        sides = [*sides, Side(past, table, kept[0])] if kept else []
    if not sides:
        return []
    with open_engine(run, table.name) as engine:
        is_filled = bool(open_history(run, table.name).metadata)
        recorder = Recorder(run, table.name, sides[0].shape, sides[0].past.at, lambda: engine)
        for old, new in pairwise(sides):
            new.shape["loads"] = list(old.shape["loads"])
            # Dropping a column makes no new revision.
            if (old.past.revision(table.id), old.shape) != (new.past.revision(table.id), new.shape):
                recorder.record(old, new, "rollback" if new.past.restored else "unknown")
        if not is_filled:
            recorder.finish().commit()
    return [sides[0].past.at]
