"""What the names in a query stand for: the stored tables, and the project's views and checks."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

from athenafarm.build.checks import check_id
from athenafarm.changes.held import NOTHING_HELD, Held
from athenafarm.changes.history import COMPLETE_SINCE, PUBLISHED, ExpiredError, History, as_timestamp
from athenafarm.changes.journal import Journal
from athenafarm.changes.publication import Publication
from athenafarm.changes.stored import read_snapshot
from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.catalog import LAYERS, table_names
from athenafarm.iceberg.checkpoint import TableState
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.table import Table
from athenafarm.operate.moment import Moment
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


def _as_it_was(run: Run, table: Table, past: Publication) -> Readable:
    if COMPLETE_SINCE in table.metadata["properties"]:
        whole, is_known = readable(table, table.snapshot), f"{PUBLISHED} <= {as_timestamp(past.at)}"
        return Readable(
            whole.columns, lambda engine: engine.view(f"SELECT * FROM {whole.rows(engine)} WHERE {is_known}")
        )
    if table.id in past.states:
        then = (history := History(run, table.name)).layout_at(past)
        layout = then.adding({name: kind for name, kind in table.types.items() if name not in then.columns})
        return Readable(layout.columns, lambda engine: history.rows_at(engine, past, layout))
    if table.id not in past.sources:
        raise WrongNameError(
            say("{table} had not been loaded by the end of run {run}. Choose a later run.", [table.name, past.run_id])
        )
    if not (kept := run.once(Journal).kept_at(table, past)):
        raise ExpiredError(
            say(
                "The history of {table} at run {run} has expired. Only gold's tables keep theirs for good. A source "
                "table reaches back as far as its snapshots, which `maintenance.snapshotRetentionHours` limits.",
                [table.id, past.run_id],
            )
        )
    return readable(table, kept[0])


def _held(run: Run) -> Held:
    held = Held.latest(run)
    if not held.shares:
        raise InputError(
            say(
                "No rows are held. A run holds them only if it is stopped after it has built a model, and only until "
                "the next run publishes. Leave out --held to read what is published."
            )
        )
    if not all(each.is_intact() for share in held.shares for each in share.prepared.values()):
        raise InputError(
            say(
                "The rows that run {run} held are gone: Maintenance or another program has removed their files. Run "
                "Main to build them again.",
                [held.shares[0].run_id],
            )
        )
    return held


class Tables:
    def __init__(self, run: Run, request: Json) -> None:
        self.run, self._moment = run, Moment.at(run, request) if request.get("at") else None
        self._past = self._moment and self._moment.earlier
        self._held = _held(run) if request.get("held") else NOTHING_HELD
        self.is_present = not (self._past or self._held.shares)
        self.databases = set(re.findall(r"\w+", request["query"].lower())) & set(map(run.database, LAYERS))
        if self.databases and not self.is_present:
            raise InputError(
                say(
                    "With --{setting}, tables go by their bare names. {table} would be read as it is now.",
                    ["at" if self._past else "held", min(self.databases)],
                )
            )
        sources = {name: layer for layer, kind in (("raw", "sap"), ("ref", "reference")) for name in run.contract[kind]}
        self._layers = dict.fromkeys(run.settings["models"], "gold") | sources
        self.names = SqlFiles(run, (), Mistakes()).names | self._layers.keys()
        self._views = self.names - self._layers.keys()
        # A check may have the name of a table, so its own gets a prefix.
        checks = {f"check__{name}": f"checks/{name}" for name in run.settings["checks"]}
        self._checks = {name: key for name, key in checks.items() if name not in self.names}

    def describe(self) -> Json:
        """What the answer says of the moment that it is about."""
        held = {"heldBy": self._held.shares[0].run_id} if self._held.shares else {}
        return held | ({"at": self._moment.describe()} if self._moment else {})

    @cached_property
    def _states(self) -> dict[str, TableState[Any]]:
        held = {table: state for share in self._held.shares for table, state in share.states.items()}
        return self._past.states if self._past else self.run.once(Journal).present | held

    def stored(self, name: str) -> Readable | None:
        """The table that a bare name stands for, if there is one. Every read by such a name comes through here."""
        table = self._held.table(self.run, self.run.database(self._layers.get(name, "gold")), name)
        if not table.metadata:
            return None
        if self._past:
            return _as_it_was(self.run, table, self._past)
        for share in (each for each in self._held.shares if table.id in each.sources):
            return readable(table, share.sources[table.id])
        state = self._states.get(table.id)
        return readable(table, state.snapshot if state else table.snapshot)

    def named(self, name: str) -> Readable:
        """The table or the view, or the wrong rows that a check finds."""
        if found := self._view(name) if name in self._views or name in self._checks else self.stored(name):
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
        project = Project(self.run, [], also=[self._checks.get(name, name)])
        view = project.checks[0] if name in self._checks else project.views[name]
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

        return Readable(
            dict(zip(view.portable.headings, (kind for _, kind in view.portable.output), strict=True)), rows
        )

    def _period(self, warehouse: Warehouse) -> int:
        """That for which the models were last built, so that a view explains their rows. Else it is today's."""
        for state in filter(None, (self._states.get(gold_id(self.run, name)) for name in self.run.settings["models"])):
            last = state.source["years"].get(state.source["year"])
            for period in (state.source.get("period"), last["period"] if last else None):
                if period is not None:
                    return int(period)
        for state in filter(None, (self._states.get(check_id(name)) for name in self.run.settings["checks"])):
            if self._moment and (period := state.source.get("period")) is not None:
                return int(period)
        return Calendar(warehouse).on(self.run.as_of).value
