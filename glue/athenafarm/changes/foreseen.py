"""Staged differences in the place of their tables, so that a run's later steps can be tried with nothing committed."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from athenafarm.changes.difference import Difference, Plan
from athenafarm.changes.held import Held
from athenafarm.iceberg.checkpoint import Checkpoint, TableState
from athenafarm.iceberg.files import STAGED, DataFile, StagedTable, data_files
from athenafarm.iceberg.table import Table
from athenafarm.runtime.job import Run

# No table has this partitioning, so a reader of one partition does not pass over such a file.
NO_SPEC = -1


@dataclass(frozen=True)
class Foreseen(Held):
    """Whoever is given this reads the tables, checkpoints and change logs as the added plans would leave them."""

    _states: dict[str, dict[str, TableState[Any]]] = field(default_factory=dict)
    _tables: dict[str, Table] = field(default_factory=dict)

    def add(self, stored: Checkpoint[Any], plans: Iterable[Plan[Any]]) -> None:
        for plan in plans:
            difference, target = plan.difference, plan.difference.target
            state = difference.next_state(plan.source, STAGED if difference.files else target.snapshot)
            self._states.setdefault(stored.job, {})[target.table.id] = state
            self._tables[target.table.id] = _after(difference)

    def has(self, stored: Checkpoint[Any]) -> bool:
        return stored.job in self._states

    def load(self, run: Run, stored: Checkpoint[Any]) -> dict[str, TableState[Any]]:
        return stored.load(run) | self._states.get(stored.job, {})

    def table(self, run: Run, database: str, name: str) -> Table:
        return self._tables.get(f"{database}.{name}") or super().table(run, database, name)


def _after(difference: Difference[Any]) -> Table:
    target, staged, versions = difference.target, difference.files, difference.versions
    if not difference.layout:
        return target.table
    dropped, deletes = {file.path for file in staged.dropped}, [path for path, _ in staged.deletes]
    files = [
        replace(file, delete_paths=[*file.delete_paths, *deletes])
        for file in data_files(target.table, target.snapshot)
        if file.path not in dropped
    ]
    files += [DataFile(path, NO_SPEC, {}, rows=0, size=0, delete_paths=[]) for path, _ in staged.data]
    logged = {difference.revision: [path for path, _ in versions.files]} if versions else {}
    return StagedTable(target.table, difference.layout, files, logged)
