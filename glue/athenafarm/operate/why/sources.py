"""The source tables as they are now, and as they were at some earlier runs."""

from collections.abc import Mapping
from functools import cache

from athenafarm.changes.history import History
from athenafarm.engine.protocol import Engine
from athenafarm.gold.inputs import Inputs
from athenafarm.iceberg.provenance import GoldProvenance
from athenafarm.operate.versions import read_versions
from athenafarm.runtime.resources import Json

NOW = 0


class Sources:
    """`sources[name]` is a relation of a table's rows in all versions. Call `add` before reading any."""

    def __init__(self, engine: Engine, inputs: Inputs, history: History) -> None:
        self.engine, self._inputs, self._history = engine, inputs, history
        self._table = cache(inputs.table)
        self._relations: dict[str, str] = {}
        self._snapshots: list[Mapping[str, str | None]] = [{name: at.snapshot for name, at in inputs.states.items()}]

    def add(self, read: GoldProvenance) -> int | None:
        """Adds the version that a transform read, and returns its index. It returns None if that has expired."""
        snapshots = {}
        for name, state in self._inputs.states.items():
            position = read.get("inputs", {}).get(self._inputs.table_id(name))
            if not position or position["revision"] == state.revision:
                snapshots[name] = state.snapshot
            elif kept := self._history.holding(self._table(name), position["revision"]):
                snapshots[name] = kept[0]
            else:
                return None
        if snapshots not in self._snapshots:
            self._snapshots.append(snapshots)
        return self._snapshots.index(snapshots)

    def __getitem__(self, name: str) -> str:
        if name not in self._relations:
            snapshots, layout = [each[name] for each in self._snapshots], self._inputs.layouts[name]
            self._relations[name] = read_versions(self.engine, self._table(name), snapshots, layout)
        return self._relations[name]

    def describe(self, name: str, row: Json) -> Json:
        """Names a row, and the system in which it is kept."""
        contract = self._inputs.run.contract
        system = "sap" if name in contract["sap"] else "reference"
        return {"table": name, "system": system, "key": {each: row[each] for each in contract[system][name]["key"]}}
