"""Reads a gold table as it was known at any time: its present, less the changes that its history has had since."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from itertools import takewhile

from athenafarm.changes.journal import Journal
from athenafarm.changes.publication import Publication, Shape, layout_of
from athenafarm.changes.stored import read_snapshot
from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.checkpoint import TableState
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.provenance import ModelProvenance
from athenafarm.iceberg.table import Table
from athenafarm.runtime.errors import DataError, InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import conformed, converted, equal, listed, literal, quoted

CHANGE, RUN, PUBLISHED, CAUSE = "_change", "_run_id", "_published_at", "_cause"
# The changed source rows that lead to the row's unit, in JSON. It is NULL if the run did not follow its changes.
SOURCES = "_sources"
# Who made a correction, and why. They are NULL for any other cause.
USER, USERS_REASON = "_user", "_reason"
# The columns that a history has beside those of its table. docs/history.md explains them.
OWN_COLUMNS = {
    CHANGE: "string",
    RUN: "string",
    PUBLISHED: "timestamp",
    CAUSE: "string",
    USER: "string",
    USERS_REASON: "string",
    SOURCES: "string",
}
# The values of CHANGE. An update has two rows. A LOAD stands for all the first rows of a period, and has only that.
INSERT, DELETE, BEFORE, AFTER, LOAD = "insert", "delete", "update_before", "update_after", "load"
# The history's property with the time from which it has every change.
COMPLETE_SINCE = "athenafarm.complete-since"


class ExpiredError(InputError):
    """The rows that a question needs are gone."""


def history_of(table: str) -> str:
    return f"{table}_history"


def retired(name: str, kind: str) -> str:
    """What a history calls a column that has since got another type."""
    return f"{name}__{'_'.join(re.findall('[a-z0-9]+', kind))}"


def as_timestamp(time: str) -> str:
    return f"CAST({literal(time.removesuffix('+00:00').replace('T', ' '))} AS timestamp)"


def open_history(run: Run, name: str) -> Table:
    table = Table(run.warehouse, run.database("gold"), history_of(name))
    if table.metadata and COMPLETE_SINCE not in table.metadata["properties"]:
        raise DataError(
            say(
                "{table} is the table of a model, but the history of {table} needs that name. Nothing was changed. "
                "Give the model another name, and then drop or rename its old table.",
                [table.id, name],
            )
        )
    return table


class History:
    """That of one table of gold, up to the journal's last publication."""

    def __init__(self, run: Run, name: str) -> None:
        self.run, self.name, self.journal = run, name, run.once(Journal)
        self.id = f"{run.database('gold')}.{name}"

    @cached_property
    def table(self) -> Table:
        return Table(self.run.warehouse, self.run.database("gold"), self.name)

    @cached_property
    def changes(self) -> Table:
        """The table NAME_history."""
        return open_history(self.run, self.name)

    @property
    def complete_since(self) -> str | None:
        """None if the history has been dropped."""
        return str(self.changes.metadata["properties"][COMPLETE_SINCE]) if self.changes.metadata else None

    @cached_property
    def start(self) -> Publication:
        """It has every change after this publication."""
        return self.journal.known_at(self.complete_since or self._last.at) or self.journal.runs[0]

    @cached_property
    def reaches_first_load(self) -> bool:
        state, previous = self.start.states.get(self.id), self.journal.previous(self.start)
        is_first = bool(state and not state.changes and state.inserted_ever <= state.rows)
        return is_first and not (previous and self.id in previous.states)

    def has(self, past: Publication) -> bool:
        """Whether it can tell which rows that publication left."""
        since = self.complete_since
        return self.id in past.shapes and (self._is_present(past) or bool(since and since <= past.at))

    def with_year(self, year: str, revision: str) -> Publication | None:
        """The last publication that it has in which the year has that revision."""
        return self._latest(
            lambda state: year in state.source["years"] and state.source["years"][year]["revision"] == revision
        )

    def with_revision(self, revision: str) -> Publication | None:
        return self._latest(lambda state: state.revision == revision)

    def _latest(self, is_wanted: Callable[[TableState[ModelProvenance]], bool]) -> Publication | None:
        known = takewhile(self.has, reversed(self.journal.runs))
        return next((past for past in known if is_wanted(past.states[self.id])), None)

    def require(self, past: Publication) -> None:
        if self.id not in past.states:
            raise InputError(
                say(
                    "{table} had not been loaded by the end of run {run}. Choose a later run.", [self.name, past.run_id]
                )
            )
        if not self.has(past):
            raise self.expired(f"at run {past.run_id}")

    def expired(self, when: str) -> ExpiredError:
        since = (self.complete_since or self._last.at)[:19].replace("T", " ")
        return ExpiredError(
            say(
                "The history of {table} {run} has expired: it is complete only from {day} UTC. Choose a later run or "
                "time.",
                [self.id, when, since],
            )
        )

    def layout_at(self, past: Publication) -> Layout:
        self.require(past)
        return layout_of(past.shapes[self.id])

    def rows_at(
        self, engine: Engine, past: Publication, layout: Layout | None = None, period: int | None = None
    ) -> str:
        """A relation of all rows, or of one period's. By default it has the columns that the table had then."""
        then, now = self.layout_at(past), self.layout_at(self._last)
        rows = self._present(engine, period if then.partition == now.partition else None)
        if not self._is_present(past):
            rows = self._undone(engine, rows, past)
        held = now if self._is_present(past) else then
        in_period = f"{quoted(then.partition)} = {period}" if then.partition and period is not None else "true"
        return engine.view(f"SELECT {conformed((layout or then).columns, held.columns)} FROM {rows} WHERE {in_period}")

    def _undone(self, engine: Engine, present: str, past: Publication) -> str:
        """A view of these rows of the present, less the changes since that publication."""
        now, net = self.layout_at(self._last), self._net(engine, past, self._last)
        columns, rows = listed(self._columns(past, self._last)), f"SELECT {self._to_stored(past, now)} FROM {present}"
        same_key = equal(self._stored(now.only(now.key).columns), "present", "came", "<=>")
        came = f"JOIN (SELECT * FROM {net} WHERE _copies > 0) AS came ON {same_key}"
        # A key may stand for several rows of a closed period, which an earlier key told apart or another program wrote.
        source, is_closed = self._last.model_source(self.id), "false"
        if now.partition:
            is_closed = f"NOT ({quoted(now.partition)} <=> {literal(source['years'][source['year']]['period'])})"
        return engine.view(f"""
            SELECT {self._from_stored(self.layout_at(past).columns)} FROM (
                SELECT present.* FROM ({rows}) AS present LEFT ANTI {came}
                UNION ALL SELECT {columns} FROM (
                    SELECT present.*, 1 AS _copies FROM ({rows} WHERE {is_closed}) AS present LEFT SEMI {came}
                    UNION ALL SELECT {columns}, -_copies FROM {net}
                ) AS versions GROUP BY {columns} HAVING sum(_copies) > 0
            ) AS known WHERE NOT ({self._is_loaded(past, self._last)})""")

    def between(self, engine: Engine, before: Publication, after: Publication, layout: Layout) -> tuple[str, str]:
        """Relations of the rows that only the one publication has, and of those that only the other has.

        They leave out the periods that were loaded in between, which `loads` lists.
        """
        self.require(before)
        net, is_loaded, sides = self._net(engine, before, after), self._is_loaded(before, after), []
        for past, condition in ((before, "_copies < 0"), (after, "_copies > 0")):
            columns = self.layout_at(past).columns
            rows = f"SELECT {self._from_stored(columns)} FROM {net} WHERE {condition} AND NOT ({is_loaded})"
            sides.append(engine.view(f"SELECT {conformed(layout.columns, columns)} FROM ({rows}) AS side"))
        return sides[0], sides[1]

    def loads(self, before: Publication, after: Publication) -> list[tuple[str, int, str]]:
        """The column, the value and the time of each period that got its first rows between the two."""
        return [(column, value, at) for column, value, at in after.shapes[self.id]["loads"] if at > before.at]

    @cached_property
    def _forms(self) -> dict[str, dict[str, str]]:
        """For each column that the table has ever had, the history's columns with its values: one for each type."""
        forms, held = defaultdict[str, dict[str, str]](dict), self.changes.types
        for stored, kind in ((stored, kind) for stored, kind in held.items() if stored not in OWN_COLUMNS):
            is_live = stored in self._last.shapes[self.id]["columns"]
            name = stored if is_live else stored.removesuffix(retired("", kind))
            forms[name if name in held else stored][stored] = kind
        return dict(forms)

    def every_column(self, layout: Layout) -> dict[str, str]:
        """The layout's, and those that the table had at other times. One that has had several types is text."""
        kinds = {name: "string" if len(each) > 1 else each[name] for name, each in self._forms.items()}
        return {**layout.columns, **kinds, **layout.only(layout.key).columns}

    def entries(self, engine: Engine, columns: Mapping[str, str]) -> str:
        """A relation of the history's rows, with OWN_COLUMNS and these of the table's, each given with its type."""
        forms = {name: self._forms.get(name, {name: kind}) for name, kind in columns.items()}
        layout = Layout({stored: kind for each in forms.values() for stored, kind in each.items()} | OWN_COLUMNS, [])
        values = []
        for name, kind in columns.items():
            cast = (converted(quoted(stored), held, kind) for stored, held in forms[name].items())
            values.append(f"coalesce({', '.join(cast)}) AS {quoted(name)}")
        return engine.view(f"""
            SELECT {", ".join(values)}, {listed(OWN_COLUMNS)}
            FROM {read_snapshot(engine, self.changes, self.changes.snapshot, layout)}
            WHERE {PUBLISHED} <= {as_timestamp(self._last.at)}""")

    @property
    def _last(self) -> Publication:
        return self.journal.runs[-1]

    def _is_present(self, past: Publication) -> bool:
        """A column may be dropped, and come back empty, with no new revision."""
        if past.revision(self.id) != self._last.revision(self.id):
            return False
        return past.shapes[self.id]["fieldIds"].items() <= self._last.shapes[self.id]["fieldIds"].items()

    def _present(self, engine: Engine, period: int | None) -> str:
        shape: Shape = self._last.shapes[self.id]
        if not (kept := self.journal.last_published(self.table)):
            raise DataError(
                say("{table} no longer has the snapshot of its last load. Run all of Main to rebuild it.", [self.id])
            )
        return read_snapshot(
            engine, self.table.with_field_ids(shape["fieldIds"]), kept[0], layout_of(shape), period
        ).name

    def _name(self, name: str, kind: str) -> str:
        return name if self.changes.types.get(name, kind) == kind else retired(name, kind)

    def _stored(self, columns: Mapping[str, str]) -> dict[str, str]:
        return {self._name(name, kind): kind for name, kind in columns.items()}

    def _from_stored(self, columns: Mapping[str, str]) -> str:
        return ", ".join(f"{quoted(self._name(name, kind))} AS {quoted(name)}" for name, kind in columns.items())

    def _to_stored(self, past: Publication, now: Layout) -> str:
        """A select list of the present table, with NULL for the columns that only `past` had."""
        own = {self._name(name, kind): quoted(name) for name, kind in now.columns.items()}
        columns = self._columns(past, self._last).items()
        return ", ".join(f"{own.get(name, f'CAST(NULL AS {kind})')} AS {quoted(name)}" for name, kind in columns)

    def _columns(self, *both: Publication) -> dict[str, str]:
        shapes: Iterable[Shape] = (each.shapes[self.id] for each in both)
        return {name: kind for shape in shapes for name, kind in self._stored(shape["columns"]).items()}

    def _is_loaded(self, before: Publication, after: Publication) -> str:
        return " OR ".join(f"{quoted(column)} <=> {value}" for column, value, _ in self.loads(before, after)) or "false"

    def _net(self, engine: Engine, before: Publication, after: Publication) -> str:
        """Each row that came or went between the two, with `_copies`. Counting whole rows holds under any key."""
        columns = self._columns(before, after)
        layout = Layout(columns | OWN_COLUMNS, [])
        copies = f"sum(IF({CHANGE} IN ('{INSERT}', '{AFTER}'), 1, -1))"
        return engine.materialize(f"""
            SELECT {listed(columns)}, {copies} AS _copies
            FROM {read_snapshot(engine, self.changes, self.changes.snapshot, layout)}
            WHERE {PUBLISHED} > {as_timestamp(before.at)} AND {PUBLISHED} <= {as_timestamp(after.at)}
                AND {CHANGE} <> '{LOAD}'
            GROUP BY {listed(columns)} HAVING {copies} <> 0""").name
