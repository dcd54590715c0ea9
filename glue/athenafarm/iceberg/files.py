"""The files that make up a snapshot, read from its manifests as the Iceberg specification describes.

The Java library takes ten times as long over a manifest, and each night adds two to every table.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from io import BytesIO
from typing import Any, NamedTuple

import fastavro

from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.table import Table
from athenafarm.runtime import storage
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.threads import in_parallel

# The specification's numbers for a file's content, and for the status of an entry whose file has left the table.
DATA, POSITION_DELETES, EQUALITY_DELETES = range(3)
DELETED = 2
CACHED_MANIFESTS = 2_000
STAGED = "staged"


@dataclass(frozen=True)
class DataFile:
    path: str
    # The id of its partitioning, and its value there by the field's id.
    spec_id: int
    partition: dict[str, object]
    rows: int
    size: int
    # The files that may name deleted positions in it.
    delete_paths: list[str]


class Entry(NamedTuple):
    content: int
    sequence_number: int
    spec_id: int
    partition: dict[str, object]
    file: Json

    @property
    def path(self) -> str:
        return str(self.file["file_path"])

    @property
    def rows(self) -> int:
        return int(self.file["record_count"])

    @property
    def size(self) -> int:
        return int(self.file["file_size_in_bytes"])


def _entries(table: Table, snapshot: str) -> list[Entry]:
    manifests = _read_avro(table.snapshots[snapshot]["manifest-list"])
    return [each for found in in_parallel(lambda each: _live_entries(table, each), manifests) for each in found]


def partitions_of(table: Table) -> list[tuple[list[Entry], list[Entry]]]:
    """The data files and the delete files that each partition has now."""
    partitions: dict[object, tuple[list[Entry], list[Entry]]] = defaultdict(lambda: ([], []))
    for each in _entries(table, table.snapshot) if table.snapshot else ():
        partitions[each.spec_id, *each.partition.values()][each.content != DATA].append(each)
    return list(partitions.values())


class StagedTable(Table):
    """A table as a commit would leave it. It can only be read, and its new files are gone when the job ends."""

    def __init__(self, table: Table, layout: Layout, files: list[DataFile], logged: Mapping[str, list[str]]) -> None:
        """`files` are those of the snapshot STAGED. `logged` has what the change log would gain, by revision."""
        ids, added = table.field_ids(layout), table.lacks(layout)
        fields = [each for each in table._fields if each["name"] not in added]
        fields += [each | {"id": ids[each["name"]]} for each in layout.only(added).iceberg_schema["fields"]]
        schema = {"schemas": [{"schema-id": 0, "fields": fields}], "current-schema-id": 0}
        metadata = {"partition-specs": []} | table.metadata | schema
        super().__init__(table.warehouse, table.database, table.name, metadata=metadata)
        self.files, self.logged = files, logged


def data_files(table: Table, snapshot: str | None) -> list[DataFile]:
    if not snapshot:
        return []
    if snapshot == STAGED and isinstance(table, StagedTable):
        return table.files
    if not table.has_snapshot(snapshot):
        if snapshot not in table.same_rows(table.snapshot):
            raise DataError(
                say("{table} no longer has the snapshot of its last load. Run all of Main to rebuild it.", [table.id])
            )
        snapshot = str(table.snapshot)  # Another program has compacted the table, and expired what came before.
    entries = _entries(table, snapshot)
    deletes, files = [each for each in entries if each.content != DATA], []
    for data in (each for each in entries if each.content == DATA):
        applying = [each for each in deletes if _applies(each, data)]
        if any(each.content == EQUALITY_DELETES for each in applying):
            raise DataError(
                say(
                    "Something else wrote equality deletes to {table}. Run Maintenance, which applies them, and then "
                    "run again.",
                    [table.id],
                )
            )
        delete_paths = [each.path for each in applying]
        files.append(DataFile(data.path, data.spec_id, data.partition, data.rows, data.size, delete_paths))
    return files


def files_of(table: Table, *snapshots: str | None) -> set[str]:
    """Every file that a reader of these snapshots needs."""
    listed = table.snapshots
    listings = [listed[each]["manifest-list"] for each in snapshots if each]
    manifests = {each["manifest_path"]: each for found in in_parallel(_read_avro, listings, 16) for each in found}
    entries = in_parallel(lambda each: _live_entries(table, each), manifests.values(), 16)
    return set(map(storage.normalized, [*listings, *manifests, *(each.path for found in entries for each in found)]))


def _applies(deletes: Entry, data: Entry) -> bool:
    is_same_partition = (deletes.spec_id, deletes.partition) == (data.spec_id, data.partition)
    if deletes.content == POSITION_DELETES:
        return is_same_partition and deletes.sequence_number >= data.sequence_number
    return (is_same_partition or not deletes.partition) and deletes.sequence_number > data.sequence_number


def _live_entries(table: Table, manifest: Json) -> list[Entry]:
    spec_id, entries = manifest["partition_spec_id"], []
    [fields] = (each["fields"] for each in table.metadata["partition-specs"] if each["spec-id"] == spec_id)
    for entry in _read_avro(manifest["manifest_path"]):
        if entry["status"] != DELETED:
            file, number = entry["data_file"], entry["sequence_number"]
            values = zip(fields, file["partition"].values(), strict=True)
            partition = {str(field["field-id"]): value for field, value in values}
            # A file that came with its manifest has the manifest's number.
            number = manifest["sequence_number"] if number is None else number
            entries.append(Entry(file["content"], number, spec_id, partition, file))
    return entries


@lru_cache(CACHED_MANIFESTS)
def _read_avro(path: str) -> list[Any]:
    """These files never change, and a run reads most tables several times."""
    return list(fastavro.reader(BytesIO(storage.read(storage.normalized(path)))))
