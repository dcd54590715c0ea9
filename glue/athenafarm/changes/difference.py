"""The one way that a table changes: stage its difference, let the job judge it, then commit it in one snapshot."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Generic

from athenafarm.changes import log
from athenafarm.changes.compaction import compact_afterwards
from athenafarm.changes.target import Source, Target
from athenafarm.engine.protocol import Written
from athenafarm.iceberg.checkpoint import Checkpoint, LogEntry, TableState
from athenafarm.iceberg.commit import StagedFiles, commit
from athenafarm.iceberg.layout import Layout
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json
from athenafarm.runtime.threads import in_parallel


@dataclass(frozen=True)
class Difference(Generic[Source]):
    """What a commit will change in a table. `Difference(target)` changes nothing: the table was not compared."""

    target: Target[Source]
    layout: Layout | None = None
    files: StagedFiles = field(default_factory=lambda: StagedFiles({}))
    inserted: int = 0
    updated: int = 0
    deleted: int = 0
    # How many stored rows were compared, if those were the whole table or a whole partition.
    held: int | None = None
    # Whether the whole table was compared.
    is_whole: bool = False
    # The changed rows, before and after, for the change log. None if they are too many to be worth following.
    versions: Written | None = None
    revision: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def changes(self) -> dict[str, int]:
        return {"inserted": self.inserted, "updated": self.updated, "deleted": self.deleted}

    @property
    def rows_before(self) -> int:
        return self.target.state.rows if self.target.state and not self.is_whole else self.held or 0

    @property
    def rows_after(self) -> int:
        return self.rows_before + self.inserted - self.deleted

    def commit(self, source: Source) -> TableState[Source]:
        target = self.target
        snapshot = commit(target.table, self.layout, target.snapshot, self.files) if self.layout else target.snapshot
        return self.state(source, snapshot)

    def state(self, source: Source, snapshot: str | None) -> TableState[Source]:
        """What the checkpoint will say of the table at that snapshot. It moves the changed rows into the change log."""
        if self.versions:
            log.keep(self.target.run, self.target.table, self.revision, [path for path, _ in self.versions.files])
        return self.next_state(source, snapshot)

    def next_state(self, source: Source, snapshot: str | None) -> TableState[Source]:
        target = self.target
        before = target.state or TableState(None, "", 0, source)
        after = replace(before, snapshot=snapshot, rows=self.rows_after, source=source)
        if target.is_at_checkpoint and not any(self.changes.values()):
            return after
        entries: list[LogEntry] = []
        if self.versions:
            entries = [
                *before.changes,
                {"since": before.revision, "revision": self.revision, "rows": self.versions.rows},
            ]
        inserted_ever = before.inserted_ever + self.inserted
        return replace(
            after, revision=self.revision, inserted_ever=inserted_ever, changes=entries[-log.KEPT_DIFFERENCES :]
        )


@dataclass(frozen=True)
class Plan(Generic[Source]):
    """A staged difference, with what the checkpoint and the report will say of it."""

    difference: Difference[Source]
    source: Source
    path: str
    why: str
    details: Json = field(default_factory=dict)

    def report(self, state: TableState[Source]) -> Json:
        figures = {"rows": state.rows, **self.difference.changes, "path": self.path, "why": self.why}
        return figures | {"snapshot": state.snapshot, **self.details}


def publish(run: Run, checkpoint: Checkpoint[Source], plans: Sequence[Plan[Source]]) -> Json:
    """Commits the tables and then the checkpoint. Returns each table's report."""
    states = in_parallel(lambda plan: plan.difference.commit(plan.source), plans)
    done = [(plan.difference.target.table, plan, state) for plan, state in zip(plans, states, strict=True)]
    checkpoint.save(run, {table.id: state for table, _, state in done})
    compact_afterwards(run, (table for table, plan, _ in done if plan.difference.files))
    return {table.name: plan.report(state) for table, plan, state in done}
