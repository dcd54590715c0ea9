"""The tables that a project's SQL may read: as their checkpoints have them, or as this run will leave them."""

from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from athenafarm.changes.difference import Difference
from athenafarm.changes.log import FullComparisonError, changed_rows
from athenafarm.changes.stage import HASH
from athenafarm.changes.stored import read_snapshot
from athenafarm.engine.choice import open_engine
from athenafarm.engine.protocol import Engine
from athenafarm.gold.period import program_year
from athenafarm.gold.products import FARM, PRODUCTS
from athenafarm.iceberg.checkpoint import MODELS, REFERENCE_INGEST, SAP_INGEST, TRANSFORMS, Checkpoint, TableState
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.table import Table
from athenafarm.postgres.source import reference_source
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.sources.files.comparison import raw_layout


@dataclass(frozen=True)
class Place:
    layer: str
    checkpoint: Checkpoint[Any]
    layout: Layout


def pipeline_tables(run: Run) -> dict[str, Place]:
    """The sources, gold and the rejects, by name."""
    places = {
        name: Place("raw", SAP_INGEST, raw_layout(each).without([HASH])) for name, each in run.contract["sap"].items()
    }
    for name in run.contract["reference"]:
        places[name] = Place("ref", REFERENCE_INGEST, reference_source(run, name).layout)
    for name, product in PRODUCTS.items():
        places[name] = Place("gold", TRANSFORMS[name], product.layout(run.contract))
        places[product.rejects] = Place("gold", TRANSFORMS[name], product.rejects_layout)
    return places


class Warehouse:
    """Opens a table, and the engine, only when it is first needed. The engine ends with `stack`."""

    def __init__(self, run: Run, stack: ExitStack) -> None:
        self.run, self._stack = run, stack
        self.places = pipeline_tables(run)
        self._checkpoints: dict[str, dict[str, TableState[Any]]] = {}
        self._tables: dict[str, Table] = {}
        self._rows: dict[str, str] = {}
        self._staged: dict[str, Difference[Any]] = {}

    @cached_property
    def engine(self) -> Engine:
        return self._stack.enter_context(open_engine(self.run, "models"))

    @cached_property
    def period(self) -> int:
        years, year = self._state(FARM.name).source["years"], str(program_year(self.run.as_of))
        if year not in years:
            raise DataError(
                say("Gold has no rows for program year {year} (as_of {day}). Run Main first.", [year, self.run.as_of])
            )
        return int(years[year]["period"])

    def add(self, name: str, layout: Layout) -> None:
        self.places[name] = Place("gold", MODELS, layout)

    def show(self, name: str, rows: str, staged: Difference[Any] | None = None) -> None:
        """From now on the table has these rows, though they are not committed."""
        self._rows[name] = rows
        if staged and (any(staged.changes.values()) or not staged.target.is_at_checkpoint):
            self._staged[name] = staged

    def state(self, name: str) -> TableState[Any] | None:
        place = self.places[name]
        if place.checkpoint.job not in self._checkpoints:
            self._checkpoints[place.checkpoint.job] = place.checkpoint.load(self.run)
        return self._checkpoints[place.checkpoint.job].get(f"{self.run.database(place.layer)}.{name}")

    def _state(self, name: str) -> TableState[Any]:
        if state := self.state(name):
            return state
        job = self.places[name].checkpoint.job
        raise DataError(say("{table} has never been loaded to the end. Run {job} first, or all of Main.", [name, job]))

    def table(self, name: str) -> Table:
        if name not in self._tables:
            self._tables[name] = Table(self.run.warehouse, self.run.database(self.places[name].layer), name)
        return self._tables[name]

    def revision(self, name: str) -> str:
        return self._staged[name].revision if name in self._staged else self._state(name).revision

    def rows(self, name: str) -> str:
        if name not in self._rows:
            snapshot, layout = self._state(name).snapshot, self.places[name].layout
            self._rows[name] = read_snapshot(self.engine, self.table(name), snapshot, layout).name
        return self._rows[name]

    def changes(self, name: str, since: str | None, columns: Collection[str]) -> list[str]:
        """Relations with these columns of each row that has changed since that revision, before and after."""
        table, layout, staged = self.table(name), self.places[name].layout.only(columns), self._staged.get(name)
        if staged and not staged.versions:
            raise FullComparisonError(f"the changes of {name} are not known")
        logged = changed_rows(self.engine, table, self._state(name).changes_since(since), layout)
        found = [logged] if logged else []
        if staged and staged.versions:
            paths = [path for path, _ in staged.versions.files]
            found.append(self.engine.read_stored(paths, layout, table.field_ids(layout)))
        return found
