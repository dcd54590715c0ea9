"""A table's change log: each changed row as it was and as it became, for the jobs that build on the table."""

from collections.abc import Sequence

from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.checkpoint import LogEntry
from athenafarm.iceberg.files import StagedTable
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.table import Table
from athenafarm.runtime import storage
from athenafarm.runtime.job import Run

# A job that is more differences behind than this recomputes everything.
KEPT_DIFFERENCES = 14
# Past this share of a table, following its changes costs more than recomputing, unless the rows are few anyway.
MAX_CHANGED_SHARE = 0.5
ALWAYS_FEW_ROWS = 10_000
# This column is -1 for a row as it was, and 1 for a row as it became. No table has a column with such an id.
SIGN, SIGN_FIELD_ID = "_sign", 2_000_000_000


class FullComparisonError(Exception):
    """The changes are too many, or not known. The job compares everything instead, and reports this message."""


def is_worth_following(changed: int, rows: int) -> bool:
    return changed <= max(ALWAYS_FEW_ROWS, rows * MAX_CHANGED_SHARE)


def keep(run: Run, table: Table, revision: str, paths: Sequence[str]) -> None:
    """Moves a difference's changed rows into the change log, unless they are there."""
    folder = run.state_path("changes", table.id, revision)
    for number, path in enumerate(paths):
        if not path.startswith(folder):
            storage.move(path, f"{folder}/{number}.parquet")


def kept(run: Run, table: Table, revision: str) -> list[str]:
    if isinstance(table, StagedTable) and revision in table.logged:
        return table.logged[revision]
    return [file.path for file in storage.walk(run.state_path("changes", table.id, revision))]


def field_ids(table: Table, layout: Layout) -> dict[str, int]:
    return table.field_ids(layout.without([SIGN])) | {SIGN: SIGN_FIELD_ID}


def changed_rows(engine: Engine, table: Table, entries: Sequence[LogEntry] | None, layout: Layout) -> str | None:
    """The entries' rows, as a relation of the layout's columns. None if nothing changed."""
    unknown = FullComparisonError(f"the changes of {table.name} are not known")
    if entries is None:
        raise unknown
    if not entries:
        return None
    if not (paths := [path for entry in entries for path in kept(engine.run, table, entry["revision"])]):
        raise unknown
    rows = engine.read_stored(paths, layout, field_ids(table, layout))
    if engine.count(rows) != sum(entry["rows"] for entry in entries):
        raise unknown
    return rows
