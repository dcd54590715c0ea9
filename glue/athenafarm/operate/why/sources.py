"""The tables that a model reads, as they are now, and as they were at some earlier runs."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

from athenafarm.changes.journal import Journal
from athenafarm.changes.versions import read_versions
from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.provenance import ModelProvenance
from athenafarm.project.statement import Model
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import quoted

NOW = 0
# A column that stands for a row's key.
ID = "_id"
SYSTEMS = {"raw": "sap", "ref": "reference", "gold": "gold"}


def identified(engine: Engine, rows: object, layout: Layout) -> str:
    """A view of the relation with ID."""
    key = {quoted(name): layout.columns[name] for name in layout.key}
    return engine.view(f"SELECT *, {engine.hash(key) if key else 'CAST(0 AS bigint)'} AS {ID} FROM {rows}")


class Sources:
    """`sources[name]` is a relation of a table's rows in all versions. Call `add` before reading any."""

    def __init__(self, warehouse: Warehouse, model: Model, journal: Journal) -> None:
        self.warehouse, self.engine, self.model, self.journal = warehouse, warehouse.engine, model, journal
        places = {name: warehouse.places[name] for name in model.inputs}
        self.layouts = {name: each.layout.only(each.columns).with_period for name, each in places.items()}
        for name in places.keys() & (reference := warehouse.run.contract["reference"]):
            # Its stored key is a column of the pipeline's own.
            self.layouts[name] = replace(self.layouts[name], key=reference[name]["key"])
        self._relations: dict[str, str] = {}
        self._snapshots: list[Mapping[str, str | None]] = [{name: warehouse.loaded(name).snapshot for name in places}]

    def add(self, read: ModelProvenance) -> int | None:
        """Adds the version that a run read, and returns its index. It returns None if that is no longer known."""
        snapshots = dict(self._snapshots[NOW])
        for name in snapshots:
            position = read.get("inputs", {}).get(self.warehouse.table_id(name))
            if position and position["revision"] != self.warehouse.loaded(name).revision:
                if not (kept := self.journal.holding(self.warehouse.table(name), position["revision"])):
                    return None
                snapshots[name] = kept[0]
        if snapshots not in self._snapshots:
            self._snapshots.append(snapshots)
        return self._snapshots.index(snapshots) if read.get("inputs") else None

    def differing(self, old: int, new: int) -> list[str]:
        return [name for name in self.layouts if self._snapshots[old][name] != self._snapshots[new][name]]

    def __getitem__(self, name: str) -> str:
        if name not in self._relations:
            snapshots = [each[name] for each in self._snapshots]
            self._relations[name] = read_versions(
                self.engine, self.warehouse.table(name), snapshots, self.layouts[name]
            )
        return self._relations[name]

    @cached_property
    def used_columns(self) -> set[str]:
        parts = (part for each in self.model.statements for part in each.parts)
        return {name for part in parts for name in part.query.column_names} | set(self.model.layout.columns)

    def system(self, name: str) -> str:
        return SYSTEMS[self.warehouse.places[name].layer]

    def describe(self, name: str, row: Json) -> Json:
        """Names a row, and the system in which it is kept."""
        return {"table": name, "system": self.system(name), "key": {each: row[each] for each in self.layouts[name].key}}
