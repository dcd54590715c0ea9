"""What the names in a query stand for: the stored tables and the project's views."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date

from athenafarm.changes.journal import Journal
from athenafarm.changes.stored import read_snapshot
from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.catalog import LAYERS, table_names
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.table import Table
from athenafarm.project.catalog import declared_places, gold_id
from athenafarm.project.files import SqlFiles
from athenafarm.project.loader import Project
from athenafarm.project.period import Calendar
from athenafarm.project.sql.mistakes import Mistakes
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.errors import DataError, InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json


class WrongNameError(InputError):
    """The query names a table or a column that neither engine has."""


@dataclass(frozen=True)
class Readable:
    # Each with its type in Spark SQL.
    columns: Mapping[str, str]
    # Gives a relation that has these columns, and perhaps more.
    rows: Callable[[Engine], str]
    # Whether these are the rows that any reader of the catalog sees.
    is_current: bool = False


def readable(table: Table, snapshot: str | None) -> Readable:
    """An earlier snapshot has the columns that it had then. A column that was added since is NULL."""
    then, columns = table, table.types
    if is_last := snapshot in table.same_rows(table.snapshot):
        snapshot = table.snapshot
    elif snapshot in table.snapshots:
        schema = {"current-schema-id": table.snapshots[snapshot]["schema-id"]}
        then = Table(table.warehouse, table.database, table.name, metadata=table.metadata | schema)
        columns = then.types | {name: kind for name, kind in columns.items() if name not in then.columns}
    layout, is_current = Layout(columns, []), is_last and bool(table.file)
    return Readable(columns, lambda engine: read_snapshot(engine, then, snapshot, layout).name, is_current)


class Tables:
    def __init__(self, run: Run, request: Json) -> None:
        self.run, at = run, request.get("at")
        self.is_present = not at
        self._past = run.once(Journal).find(at) if at else None
        self.databases = set(re.findall(r"\w+", request["query"].lower())) & set(map(run.database, LAYERS))
        if self.databases and not self.is_present:
            raise InputError(
                say(
                    "With --at, tables go by their bare names. {table} would be read as it is now.",
                    [min(self.databases)],
                )
            )
        sources = {name: layer for layer, kind in (("raw", "sap"), ("ref", "reference")) for name in run.contract[kind]}
        self._layers = dict.fromkeys(run.settings["models"], "gold") | sources
        self.names = SqlFiles(run, (), Mistakes()).names | self._layers.keys()
        self._views = self.names - self._layers.keys()

    def stored(self, name: str) -> Readable | None:
        """The table that a bare name stands for, if there is one. Every read by such a name comes through here."""
        table = Table(self.run.warehouse, self.run.database(self._layers.get(name, "gold")), name)
        if not table.metadata:
            return None
        if not (past := self._past):
            state = self.run.once(Journal).present.get(table.id)
            return readable(table, state.snapshot if state else table.snapshot)
        snapshots = past.sources | {each: state.snapshot for each, state in past.states.items()}
        if table.id not in snapshots:
            raise WrongNameError(
                say("{table} had not been loaded by the end of run {run}. Choose a later run.", [name, past.run_id])
            )
        return readable(table, self.run.once(Journal).readable(table, snapshots[table.id], f"at run {past.run_id}"))

    def named(self, name: str) -> Readable:
        """The table or the view."""
        if found := self._view(name) if name in self._views else self.stored(name):
            return found
        run = self.run
        known = [*run.settings["models"], *table_names(run.warehouse, run.database("gold")), *declared_places(run)]
        views = say(" The views are {table}.", [", ".join(sorted(self._views))]) if self._views else ""
        raise WrongNameError(
            say(
                "There is no table `{table}`. After a run of Main, the tables are {table}.{views}",
                [name, ", ".join(dict.fromkeys(known)), views],
            )
        )

    def _view(self, name: str) -> Readable:
        project = Project(self.run, [], also=[name])
        view = project.views[name]
        inputs = {each: self.named(each) for each in view.inputs}
        for each, columns in view.inputs.items():
            held = inputs[each].columns
            if lacking := [column for column, kind in columns.items() if held.get(column) != kind.replace(" ", "")]:
                raise DataError(
                    say(
                        "{table} reads {table}, which does not have {column} as the project now defines it. Run Main.",
                        [name, each, ", ".join(lacking)],
                    )
                )

        def rows(engine: Engine) -> str:
            warehouse = Warehouse(project)
            warehouse.engine = engine
            # The view that gives the period takes the day's number in its place.
            day = (self.run.as_of - date(1970, 1, 1)).days
            period = self._period(warehouse) if view.has_period else day
            return warehouse.select([view], period, {each: table.rows(engine) for each, table in inputs.items()})[0]

        return Readable(view.portable.columns(), rows)

    def _period(self, warehouse: Warehouse) -> int:
        """That for which the models were last built, so that a view explains their rows. Else it is today's."""
        states = self._past.states if self._past else self.run.once(Journal).present
        for state in filter(None, (states.get(gold_id(self.run, name)) for name in self.run.settings["models"])):
            last = state.source["years"].get(state.source["year"])
            for period in (state.source.get("period"), last["period"] if last else None):
                if period is not None:
                    return int(period)
        return Calendar(warehouse).on(self.run.as_of).value
