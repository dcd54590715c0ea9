"""The raw and reference tables as their checkpoints have them, and the models' SQL over them."""

from collections.abc import Mapping
from functools import cached_property

from athenafarm.changes.stored import read_snapshot
from athenafarm.engine.protocol import Engine
from athenafarm.gold.definition import ProductModels
from athenafarm.gold.joins import JoinGraph, join_graph
from athenafarm.gold.models import as_sql, tables_in
from athenafarm.gold.products import FARMS, Product
from athenafarm.iceberg.checkpoint import REFERENCE_INGEST, SAP_INGEST, TableState
from athenafarm.iceberg.provenance import InputPosition, MirrorProvenance, RawProvenance
from athenafarm.iceberg.table import Table
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import listed, quoted

PERIODS = "time_period"


class Inputs:
    """Says what a product is made from, without opening a table."""

    def __init__(self, run: Run, product: Product) -> None:
        self.run, self.product = run, product
        self.definition = ProductModels(run, product)
        self.layouts, self.models = self.definition.layouts, self.definition.trees
        self.ejected = self.definition.ejected
        used = {PERIODS, *self.definition.sources}
        layers = (("raw", "sap"), ("ref", "reference"))
        self._databases = {
            name: run.database(layer) for layer, kind in layers for name in run.contract[kind] if name in used
        }

    @cached_property
    def states(self) -> dict[str, TableState[RawProvenance] | TableState[MirrorProvenance]]:
        """Refuses a source that has never been loaded."""
        states: dict[str, TableState[RawProvenance] | TableState[MirrorProvenance]] = {}
        for kind, job in (("sap", SAP_INGEST), ("reference", REFERENCE_INGEST)):
            ids = {name: self.table_id(name) for name in self.run.contract[kind] if name in self._databases}
            published = job.published(self.run, list(ids.values()))
            states |= {name: published[table] for name, table in ids.items()}
        return states

    def table_id(self, name: str) -> str:
        return f"{self._databases[name]}.{name}"

    def table(self, name: str) -> Table:
        return Table(self.run.warehouse, self._databases[name], name)

    def require_columns(self) -> None:
        """A column that the config has just added would otherwise be read as NULL."""
        for name in self.states:
            if name in self.definition.extended and (lacking := self.table(name).lacks(self.layouts[name])):
                raise DataError(
                    say(
                        "{table} does not have {column} as the config now defines it. Run its ingest first, or all of "
                        "Main.",
                        [self.table_id(name), ", ".join(lacking)],
                    )
                )

    def position(self) -> dict[str, InputPosition]:
        return {
            self.table_id(name): {"revision": state.revision, "inserted_ever": state.inserted_ever}
            for name, state in self.states.items()
        }


class Relations:
    """The inputs on an engine. Each is opened when it is first used."""

    def __init__(self, engine: Engine, inputs: Inputs) -> None:
        self.engine, self.inputs = engine, inputs
        self._opened: dict[str, tuple[Table, str]] = {}

    def _open(self, name: str) -> tuple[Table, str]:
        if name not in self._opened:
            table, state = self.inputs.table(name), self.inputs.states[name]
            self._opened[name] = (
                table,
                read_snapshot(self.engine, table, state.snapshot, self.inputs.layouts[name]).name,
            )
        return self._opened[name]

    def table(self, name: str) -> Table:
        return self._open(name)[0]

    def __getitem__(self, name: str) -> str:
        return self._open(name)[1]


class Models:
    """A product's SQL for one period."""

    def __init__(self, relations: Relations, period: int) -> None:
        self.relations, self.engine, self.inputs, self.period = relations, relations.engine, relations.inputs, period
        self._ejected = self.inputs.definition.portables()
        self._trees = self.inputs.definition.for_period(period)

    def join_graph(self) -> JoinGraph:
        inputs = self.inputs
        return join_graph(self._trees, inputs.product, inputs.definition.sources, inputs.layouts[FARMS].key)

    def view(self, model: str, only: Mapping[str, object] | None = None) -> str:
        """`only` has relations that stand in for tables."""
        return self.engine.view(
            f"WITH {', '.join(self._definitions(model, only or {}).values())} SELECT * FROM {quoted(model)}"
        )

    def _definitions(self, name: str, only: Mapping[str, object]) -> dict[str, str]:
        if name not in self._trees:
            rows = only.get(name) or self.relations[name]
            return {name: f"{quoted(name)} AS (SELECT {listed(self.inputs.layouts[name].columns)} FROM {rows})"}
        if portable := self._ejected.get(name):
            views = {each: self.view(each, only) for each in portable.inputs}
            return {name: f"{name} AS ({portable.select(self.engine, views, self.period)})"}
        definitions: dict[str, str] = {}
        for each in tables_in(self._trees[name]):
            definitions |= {} if each in definitions else self._definitions(each, only)
        return definitions | {name: f"{name} AS ({as_sql(self._trees[name])})"}
