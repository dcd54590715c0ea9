"""What `plan` needs from outside the warehouse: sources that no run has loaded yet, and the state of the targets."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial

from athenafarm.changes import guards
from athenafarm.changes.stored import read_snapshot
from athenafarm.iceberg.provenance import WHOLE
from athenafarm.postgres.connection import transaction
from athenafarm.postgres.server import Server
from athenafarm.project.period import Calendar
from athenafarm.project.statement import Model
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import Message, public, say
from athenafarm.runtime.sqltext import equal, quoted
from athenafarm.sources.postgres.job import read_reference
from athenafarm.sync.definition import unfitness
from athenafarm.sync.destination import Destination
from athenafarm.sync.foreign_rows import foreign_rows, is_guarded
from athenafarm.sync.mirror import read_postgres
from athenafarm.sync.values import as_stored, refuse_long_texts, refuse_null_keys

UNWRITTEN = " Nothing was written."


def show_new_sources(warehouse: Warehouse, names: Collection[str], has_postgres: bool) -> None:
    """Stands in for each of these sources that the warehouse does not hold as the config defines it."""
    for name, place in warehouse.places.items():
        if name not in names or place.layer == "gold":
            continue
        table, state = warehouse.table(name), warehouse.state(name)
        if state and not table.lacks(place.layout):
            continue
        if place.layer == "ref" and has_postgres:
            warehouse.show(name, partial(read_reference, warehouse.engine, name))
            continue
        snapshot = state.snapshot if state else None
        warehouse.show(name, read_snapshot(warehouse.engine, table, snapshot, place.layout).__str__)
        taken = f"{', '.join(table.lacks(place.layout))} of {name} as NULL" if state else f"{name} as empty"
        fix = " With --pg it reads the table from PostgreSQL." if place.layer == "ref" else ""
        warehouse.run.warn(
            say(
                "The plan takes {table}, since no run has loaded that yet. A run's figures will differ.{words}",
                [taken, fix],
            )
        )


@contextmanager
def _as_warning(run: Run) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        cause = Message.of(error.message.replace(UNWRITTEN, ""), public(error.message).replace(UNWRITTEN, ""))
        run.warn(say("The sync would stop. {cause}", [cause]))


def _try_target(warehouse: Warehouse, model: Model) -> None:
    """Raises what the sync of the model's new rows would."""
    run, engine, rows, year = warehouse.run, warehouse.engine, warehouse.rows(model.name), WHOLE
    with transaction(Server.of(run)) as pg:
        to = Destination(run, pg, model.declaration, model.layout)
        if fault := unfitness(pg, to, UNWRITTEN.strip()):
            raise DataError(fault)
    if partition := model.layout.partition:
        period = Calendar(warehouse).current
        to, year = to.in_period(period.value), period.name
        rows = engine.view(f"SELECT * FROM {rows} WHERE {quoted(partition)} = {period.value}")
    gold = engine.materialize(f"SELECT * FROM {rows}")
    stored = as_stored(engine, to, gold, to.columns, must_fit=True)
    refuse_long_texts(engine, to, gold)
    if to.on_removed == "delete" and is_guarded(to):
        _, held = read_postgres(engine, {model.name: model.layout})[model.name]
        deleted = engine.materialize(f"""
            SELECT held.* FROM (SELECT * FROM {held} WHERE {to.removable}) AS held
            LEFT ANTI JOIN {stored} AS gold ON {equal(to.match, "held", "gold")}""")
        if trip := foreign_rows(engine, to, year, deleted.name):
            raise DataError(say("{finding} {fix}", [guards.describe([trip]), guards.advice([trip], [trip.guard])]))


def warn_of_targets(warehouse: Warehouse, has_postgres: bool) -> None:
    """Says what would stop the next sync, with the statements that PostgreSQL needs."""
    synced = [each for each in warehouse.project.models.values() if each.declaration.sync_to]
    for model in synced:
        with _as_warning(warehouse.run):
            refuse_null_keys(warehouse.engine, model.name, model.layout.key, warehouse.rows(model.name))
    for model in synced if has_postgres else ():
        with _as_warning(warehouse.run):
            _try_target(warehouse, model)
