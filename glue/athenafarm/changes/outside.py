"""Tells another program's write to a table of the gold database from a commit of ours that missed its checkpoint."""

import json
from collections.abc import Collection
from typing import Any

from athenafarm.changes.target import Target
from athenafarm.runtime import storage
from athenafarm.runtime.job import write_json


def _path(target: Target[Any]) -> str:
    return target.run.state_path("commits", f"{target.table.id}.json")


def announce_commit(target: Target[Any], periods: Collection[int] = ()) -> None:
    """Call it before a commit. The note lapses when the checkpoint moves on, so nothing has to remove it."""
    if target.state:
        written = sorted({*periods, *(unfinished_commit(target) or ())})
        write_json(_path(target), {"revision": target.state.revision, "periods": written})


def unfinished_commit(target: Target[Any]) -> list[int] | None:
    """The periods that we set out to write since the checkpoint, or None if we began no commit."""
    note = json.loads(storage.read_if_present(_path(target)) or "{}")
    return list(note["periods"]) if target.state and note.get("revision") == target.state.revision else None


def is_written_outside(target: Target[Any]) -> bool:
    """It reads no row, so it cannot tell once the checkpoint's snapshot has expired."""
    if not target.state or target.is_at_checkpoint or not target.table.has_snapshot(target.state.snapshot):
        return False
    return unfinished_commit(target) is None


def record_outside_write(target: Target[Any]) -> None:
    """Puts the snapshot that the run found into its report, so that `changes` does not blame the run for it."""
    target.run.report.setdefault("outsideWrites", {})[target.table.id] = target.snapshot
