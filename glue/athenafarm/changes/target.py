"""A table as a job found it, and whether the job may build on its checkpoint."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

from athenafarm.changes.stored import Stored, read_snapshot
from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.checkpoint import TableState
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.provenance import Provenance
from athenafarm.iceberg.table import Table, retention
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say

Source = TypeVar("Source", bound=Provenance)


@dataclass(frozen=True)
class Target(Generic[Source]):
    run: Run
    table: Table
    snapshot: str | None
    state: TableState[Source] | None
    # False after a crash between the commit and the checkpoint, or after another program's write. Compaction is none.
    is_at_checkpoint: bool

    def __post_init__(self) -> None:
        self.table.retention = retention(self.run.settings)

    @classmethod
    def find(cls, run: Run, layer: str, name: str, states: Mapping[str, TableState[Source]]) -> "Target[Source]":
        table = Table(run.warehouse, run.database(layer), name)
        state = states.get(table.id)
        return cls(run, table, table.snapshot, state, table.is_at(state))

    def full_comparison_reason(self, rules: str, despite_full_load: bool = False) -> str | None:
        if self.run.full_load and not despite_full_load:
            return "a full load was asked for"
        if not self.state or not self.is_at_checkpoint:
            return "the table is not at its checkpoint" if self.snapshot else "first load"
        if self.state.source.get("isRestored"):
            return "the table was rolled back"
        return None if self.state.source["rules"] == rules else "the rules changed"

    def columns_reason(self, layout: Layout) -> str | None:
        """The rules alone do not show this if a run died while it changed a column, and the config was set back."""
        return "its columns changed" if self.table.lacks(layout) else None

    def warn_of_dropped_columns(self, layout: Layout, place: str) -> None:
        # A name that starts with _ is our own.
        if dropped := [name for name in self.table.columns if name not in layout.columns and name[0] != "_"]:
            self.run.warn(
                say(
                    "{setting} no longer has {column}. {table} keeps such a column and its values, "
                    "but a row that changes from now on gets NULL there. Add it there again to keep it up to "
                    "date.",
                    [place, ", ".join(dropped), self.table.id],
                )
            )

    def read(self, engine: Engine, layout: Layout, partition: int | None = None) -> Stored:
        return read_snapshot(engine, self.table, self.snapshot, layout, partition)
