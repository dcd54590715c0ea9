"""The tables that a model reads, as they are now, and as they were at some earlier runs."""

from collections.abc import Mapping
from functools import cached_property

from athenafarm.changes.journal import Journal
from athenafarm.changes.publication import Publication
from athenafarm.changes.versions import read_versions
from athenafarm.operate.records import system_of
from athenafarm.project.statement import Model
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.resources import Json

NOW = 0


class Sources:
    """`sources[name]` is a relation of a table's rows in all versions. Call `add` before reading any."""

    def __init__(self, warehouse: Warehouse, model: Model) -> None:
        self.warehouse, self.engine, self.model = warehouse, warehouse.engine, model
        self.journal = warehouse.run.once(Journal)
        self.layouts = {name: warehouse.places[name].named for name in model.inputs}
        self._relations: dict[str, str] = {}
        now = {name: warehouse.loaded(name).snapshot for name in model.inputs}
        self._snapshots: list[Mapping[str, str | None]] = [now]

    def add(self, past: Publication) -> int | None:
        """Adds the version from which a publication's rows were made, and returns its index, unless it has expired."""
        snapshots, model = dict(self._snapshots[NOW]), self.warehouse.table_id(self.model.name)
        read, maker = past.states[model].source.get("inputs", {}), self.journal.maker(past, model)
        for name in snapshots:
            position, table = read.get(self.warehouse.table_id(name)), self.warehouse.table(name)
            if position and position["revision"] != self.warehouse.loaded(name).revision:
                is_as_read = maker.revision(table.id) in (None, position["revision"])
                if not (is_as_read and (kept := self.journal.kept_at(table, maker))):
                    return None
                snapshots[name] = kept[0]
        if snapshots not in self._snapshots:
            self._snapshots.append(snapshots)
        return self._snapshots.index(snapshots) if read else None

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
        return system_of(self.engine.run, name)

    def describe(self, name: str, row: Json) -> Json:
        """Names a row, and the system in which it is kept."""
        return {"table": name, "system": self.system(name), "key": {each: row[each] for each in self.layouts[name].key}}
