"""The period of a day, as models/period.sql gives it, and the names by which periods are ordered."""

from datetime import date
from functools import cached_property
from typing import Any, NamedTuple

from athenafarm.project.columns import stored_type
from athenafarm.project.declaration import REASON
from athenafarm.project.loader import Project
from athenafarm.project.sql.memo import Memo
from athenafarm.project.statement import Statement
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.errors import DataError, InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json, fingerprint

MOST_PERIODS = 10_000


class Period(NamedTuple):
    # That of `:period`.
    value: int
    # A whole number, such as a year. It is the value, unless `period.names` gives another.
    name: str
    # Why no run may build it.
    reason: str | None = None
    warning: str | None = None


class Calendar:
    def __init__(self, warehouse: Warehouse) -> None:
        self._warehouse, self._project, self._run = warehouse, warehouse.project, warehouse.run

    def _rows(self, view: Statement, numbers: int, day: date = date.min) -> list[Json]:
        """The view's first columns, as many as `numbers`, must be whole numbers."""
        warehouse, query = self._warehouse, view.query
        for name, kind in view.portable.output[:numbers]:
            if stored_type(kind) != "bigint":
                cause = f"A period is a whole number, such as 2027 or 202701, but {name} is a {kind}. Use CAST."
                raise query.error(query.place_of(query.tree.selects[0]), cause)

        def compute() -> list[Json]:
            with warehouse.running("period", [query.file]):
                [rows] = warehouse.select([view], (day - date(1970, 1, 1)).days)
                texts = (f"CAST(`{name}` AS string) AS `{name}`" for name in view.portable.columns())
                return warehouse.engine.fetch(f"SELECT {', '.join(texts)} FROM {rows} LIMIT {MOST_PERIODS}")

        # So only a day's first job needs an engine for it.
        return self._run.once(Memo).get(fingerprint(view.rules, str(day), warehouse.positions(view.inputs)), compute)

    @property
    def is_defined(self) -> bool:
        return bool(self._project.period)

    @cached_property
    def _names(self) -> dict[str, str]:
        rows = self._rows(self._project.period_names, 2) if self._project.period_names else []
        return {value: name for value, name, *_ in map(dict.values, rows)}

    def name_of(self, value: int) -> str | None:
        return self._names.get(str(value)) if self._project.period_names else str(value)

    def on(self, day: date) -> Period:
        """Also one that no run may build any more."""
        if not (view := self._project.period):
            raise InputError(say("The project has no models/period.sql. Write a SELECT that gives :period there."))
        rows = self._rows(view, 1, day)
        row: dict[str, Any] = rows[0] if len(rows) == 1 else {}
        value = next(iter(row.values()), None)
        # These two columns are the project's words about its calendar.
        reason, warning = (say("{words}", [row[name]]) if row.get(name) else None for name in (REASON, "warning"))
        if value is None or not (name := self.name_of(int(value))):
            found = f"{len(rows):,} rows" if len(rows) != 1 else "NULL" if value is None else "a period with no name"
            raise DataError(
                reason
                or say(
                    "{file} gives {words} for as_of {day}, but must give one period. Correct it, or the rows that it "
                    "reads.",
                    [view.query.file, found, day],
                )
            )
        return Period(int(value), name, reason, warning)

    @cached_property
    def current(self) -> Period:
        """The one that this run builds."""
        period = self.on(self._run.as_of)
        if period.reason:
            raise DataError(period.reason)
        return period


def period_of(run: Run) -> Period:
    """That of the run's day, for a job that builds no model. Call it through `run.once`."""
    with Warehouse(Project(run, [])) as warehouse:
        return Calendar(warehouse).on(run.as_of)


def named_period(run: Run, name: str) -> str:
    """As people say it, such as "period 2027"."""
    return say("{words} {year}", [run.settings["period"]["label"], name])
