"""What `plan` needs from outside the warehouse: sources that no run has loaded yet, and the state of the targets."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial

from athenafarm.changes.stored import read_snapshot
from athenafarm.postgres.connection import transaction
from athenafarm.postgres.server import Server
from athenafarm.postgres.snapshot import open_snapshot
from athenafarm.postgres.source import CUSTOMERS, describe, read_rows, reference_source, target_source
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.job import Run
from athenafarm.sources.postgres.job import customer_database
from athenafarm.sync.own_definition import null_key_advice, require_table


def _read_postgres(warehouse: Warehouse, name: str) -> str:
    source, server = reference_source(warehouse.run, name), Server.of(warehouse.run)
    if name == CUSTOMERS:
        with transaction(server) as pg:
            server = server.at(customer_database(warehouse.run, pg))
    with open_snapshot(server, [(source.schema, name)]) as snapshot, snapshot.reading(f"{source.schema}.{name}") as pg:
        return read_rows(warehouse.engine, pg, source, describe(pg, source).types)


def show_new_sources(warehouse: Warehouse, names: Collection[str], has_postgres: bool) -> None:
    """Stands in for each of these sources that the warehouse does not hold as the config defines it."""
    for name, place in warehouse.places.items():
        if name not in names or place.layer == "gold":
            continue
        table, state = warehouse.table(name), warehouse.state(name)
        if state and not table.lacks(place.layout):
            continue
        if place.layer == "ref" and has_postgres:
            warehouse.show(name, partial(_read_postgres, warehouse, name))
            continue
        snapshot = state.snapshot if state else None
        warehouse.show(name, read_snapshot(warehouse.engine, table, snapshot, place.layout).__str__)
        taken = f"{', '.join(table.lacks(place.layout))} of {name} as NULL" if state else f"{name} as empty"
        fix = " With --pg it reads the table from PostgreSQL." if place.layer == "ref" else ""
        warehouse.run.warn(
            f"The plan takes {taken}, since no run has loaded that yet. A run's figures will differ.{fix}"
        )


@contextmanager
def _as_warning(run: Run) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        run.warn(f"The sync would stop. {error}".replace(" Nothing was written.", ""))


def warn_of_targets(warehouse: Warehouse, has_postgres: bool) -> None:
    """Gives the statements that PostgreSQL needs before the next sync."""
    run = warehouse.run
    own = {
        name: model for name, model in warehouse.project.models.items() if isinstance(model.declaration.sync_to, str)
    }
    for name, model in own.items():
        if warehouse.engine.count(warehouse.rows(name), " OR ".join(f"`{each}` IS NULL" for each in model.layout.key)):
            run.warn(f"The sync would stop. {null_key_advice(name, model.layout.key)}")
    if not has_postgres:
        return
    with transaction(Server.of(run)) as pg:
        for name in run.contract["gold"]:
            with _as_warning(run):
                describe(pg, target_source(run, name))
        for name, model in own.items():
            with _as_warning(run):
                require_table(pg, name, str(model.declaration.sync_to), model.layout)
