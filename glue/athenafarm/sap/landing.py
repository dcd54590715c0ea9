"""Which files of the landing zone are a table's data, and in what order they were delivered."""

import re
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime

from athenafarm.runtime import storage
from athenafarm.runtime.errors import DataError, TransientError
from athenafarm.runtime.folders import is_data
from athenafarm.runtime.storage import File

MAX_FILES = 50_000
POLL_SECONDS = 15


@dataclass(frozen=True)
class Delivered:
    file: File
    # Below the table's folder.
    name: str
    day: date
    # Higher for a later day, then for a later modification; equal for a tie.
    rank: int


def delivery_day(name: str, modified: float) -> date:
    for digits in reversed(re.findall(r"(?<![0-9])[0-9]{8}(?![0-9])", name)):
        with suppress(ValueError):
            return date(int(digits[:4]), int(digits[4:6]), int(digits[6:]))
    return datetime.fromtimestamp(modified, UTC).date()


def in_delivery_order(files: Sequence[tuple[str, File]]) -> list[Delivered]:
    moments = {file: (delivery_day(name, file.modified), file.modified) for name, file in files}
    ranks = {moment: rank for rank, moment in enumerate(sorted(set(moments.values())))}
    delivered = (Delivered(file, name, moments[file][0], ranks[moments[file]]) for name, file in files)
    return sorted(delivered, key=lambda each: (each.rank, each.name))


def _survey(root: str, tables: Collection[str], marker: str | None) -> tuple[dict[str, list[Delivered]], list[str]]:
    """Each table's files, and the tables with no marker as new as their data. A marker at the top covers all."""
    data: dict[str, list[tuple[str, File]]] = {table: [] for table in tables}
    marked: dict[str, float] = {}
    for file in storage.walk(root):
        folder, _, name = file.path[len(root) + 1 :].partition("/")
        if file.path.rpartition("/")[2] == marker:
            table = folder.lower() if name else ""
            marked[table] = max(marked.get(table, 0), file.modified)
        elif name and folder.lower() in data and is_data(name):
            data[folder.lower()].append((name, file))
            if len(data[folder.lower()]) > MAX_FILES:
                raise DataError(f"{root}/{folder} holds more than {MAX_FILES:,} files. Merge the oldest deliveries.")
    late = [
        table
        for table, files in data.items()
        if not files or max(file.modified for _, file in files) > max(marked.get(table, 0), marked.get("", 0))
    ]
    return {table: in_delivery_order(files) for table, files in data.items()}, late if marker else []


def list_tables(
    root: str, tables: Collection[str], marker: str | None, wait_minutes: float
) -> dict[str, list[Delivered]]:
    deadline = time.monotonic() + wait_minutes * 60
    found, late = _survey(root, tables, marker)
    while late and time.monotonic() < deadline:
        time.sleep(max(0, min(POLL_SECONDS, deadline - time.monotonic())))
        found, late = _survey(root, tables, marker)
    if late:
        raise TransientError(
            f"After {wait_minutes:g} minutes the delivery of {', '.join(late)} is still not complete: "
            f"{root} has no {marker} as new as their files. Run again when it is there."
        )
    if not any(storage.walk(root)):
        raise DataError(
            f"The landing zone has no data for {', '.join(tables)}: {root} is missing or empty. Check the path."
        )
    if missing := [table for table, files in found.items() if not files]:
        raise DataError(
            f"The landing zone has no data for {', '.join(missing)}: the folder {root}/{missing[0].upper()} "
            "is missing or empty. Deliver the files and run again."
        )
    return found
