"""Removes orphans: the files in a table's folder that no version of it lists, as those of a killed job."""

from collections.abc import Iterable
from datetime import datetime

from athenafarm.iceberg.files import files_of
from athenafarm.iceberg.table import Table
from athenafarm.runtime import storage
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.message import say
from athenafarm.runtime.threads import in_parallel

# A laptop's catalog finds the current metadata by this file.
VERSION_HINT = "version-hint.text"


def _name(path: str) -> str:
    """Files are compared by name alone, since a path can be spelled in many ways, and a mistake must keep a file."""
    return path.rpartition("/")[2]


def _names_in_metadata(table: Table) -> set[str]:
    metadata = table.metadata
    earlier = (each["metadata-file"] for each in metadata.get("metadata-log", []))
    statistics = (
        each["statistics-path"] for key in ("statistics", "partition-statistics") for each in metadata.get(key, [])
    )
    return {VERSION_HINT, *map(_name, [str(table.file), *earlier, *statistics])}


def refuse_shared_files(table: Table) -> None:
    if table.metadata["properties"].get("gc.enabled", "true").lower() != "true":
        raise DataError(say("its property gc.enabled forbids deleting its files. Remove that property"))


def remove_orphans(table: Table, before: datetime, held: Iterable[Table]) -> None:
    """Only old files go, since a job may still be writing a new one. `held` has versions that are not yet committed."""
    folder = storage.normalized(table.metadata["location"])
    old = [file.path for file in storage.walk(folder) if file.modified < before.timestamp()]
    # As in Iceberg's own procedure, a name that starts with _ or . is another program's. A partition's folder is ours.
    ours = [
        path
        for path in old
        if not any(part[0] in "_." and "=" not in part for part in path[len(folder) + 1 :].split("/") if part)
    ]
    # The table is read after the listing, so that it has every commit whose files were listed.
    table.refresh()
    needed = _names_in_metadata(table)
    if unknown := [path for path in ours if _name(path) not in needed]:
        needed.update(map(_name, files_of(table, *table.snapshots)))
        needed.update(_name(path) for each in held for path in files_of(each, each.snapshot))
        in_parallel(storage.remove, [path for path in unknown if _name(path) not in needed], threads=16)
