"""Notices another program's write to a table of the gold database."""

from typing import Any

from athenafarm.changes.target import Target


def is_written_outside(target: Target[Any]) -> bool:
    """It reads no row, so it cannot tell once the checkpoint's snapshot has expired."""
    return bool(target.state and not target.is_at_checkpoint and target.table.has_snapshot(target.state.snapshot))


def record_outside_write(target: Target[Any]) -> None:
    """Notes the snapshot that the run found, so that `changes` does not blame the run for it."""
    target.run.report.setdefault("outsideWrites", {})[target.table.id] = target.snapshot
