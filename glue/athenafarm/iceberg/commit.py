"""The one way to commit: new data files and position deletes, in one snapshot."""

import json
import re
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from athenafarm.iceberg.catalog import iceberg_class
from athenafarm.iceberg.draft import Draft, ensure, raced, racing
from athenafarm.iceberg.files import DATA, DataFile, Entry, data_files
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.metrics import metrics_of
from athenafarm.iceberg.table import Table
from athenafarm.runtime import storage
from athenafarm.runtime.resources import Json
from athenafarm.runtime.threads import in_parallel

# A position delete file. The Iceberg specification reserves the ids.
DELETES = Layout({"file_path": "string", "pos": "bigint"}, ["file_path", "pos"])
DELETE_FIELD_IDS = {"file_path": 2147483546, "pos": 2147483545}
EXECUTORS = "relocated.com.google.common.util.concurrent.MoreExecutors"
# Both engines write this for the partition of NULL.
NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class StagedFiles:
    """Parquet files, just as the table will hold them."""

    # Those that the data files' columns carry.
    field_ids: Mapping[str, int]
    # Each with its partition's value, as text.
    data: Sequence[tuple[str, str]] = ()
    # Each with a data file of the partition whose rows it deletes.
    deletes: Sequence[tuple[str, DataFile]] = ()
    # Files of which no row stays.
    dropped: Sequence[DataFile] = ()

    def __bool__(self) -> bool:
        return bool(self.data or self.deletes or self.dropped)


@dataclass(frozen=True)
class Rewritten:
    """Files of one partition, and the staged ones that hold the same rows."""

    old: Sequence[Entry]
    data: Sequence[str]
    deletes: Sequence[str]


def add_files(draft: Draft, layout: Layout, base: str | None, staged: StagedFiles) -> None:
    """In one snapshot. `base` is the one that they build on."""
    has_base_rows = draft.has_snapshot(base) and base in draft.same_rows(draft.snapshot)
    if not has_base_rows or draft.field_ids(layout) != staged.field_ids:
        raise raced(draft)
    draft.record_retention()
    draft.partition_as(layout)
    delta = draft.java.newRowDelta().validateNoConflictingDataFiles().validateNoConflictingDeleteFiles()
    # Those two overlook a compaction, which moves the rows that we delete into other files.
    delta.validateDeletedFiles()
    if staged.deletes:
        delta.validateDataFilesExist([file.path for file in data_files(draft, base)])
    if base:
        delta.validateFromSnapshot(int(base))
    # It opens few manifests, and would sleep for 10 ms each time that it waits for its pool of threads.
    delta.scanManifestsWith(iceberg_class(EXECUTORS).newDirectExecutorService())
    for file in in_parallel(lambda each: _data_file(draft, layout, *each), staged.data):
        delta.addRows(file)
    for path, neighbour in staged.deletes:
        place = {"content": "POSITION_DELETES", "spec-id": neighbour.spec_id, "partition": neighbour.partition}
        delta.addDeletes(_moved_in(draft, path, "", place))
    for dropped in staged.dropped:
        place = {"content": "DATA", "spec-id": dropped.spec_id, "partition": dropped.partition}
        totals = {"record-count": dropped.rows, "file-size-in-bytes": dropped.size}
        delta.removeRows(_in_java(draft, dropped.path, place | totals))
    with racing(draft):
        delta.commit()


def commit(table: Table, layout: Layout, base: str | None, staged: StagedFiles) -> str | None:
    """Gives the table the layout and the files. Returns the new snapshot."""
    if not staged:
        ensure(table, layout)
        return base
    add_files(draft := Draft(table, layout), layout, base, staged)
    draft.commit()
    table.refresh()
    written = str(table.same_rows(table.snapshot)[-1])
    if not table.has_snapshot(written) or base not in table.same_rows(table.parent(written)):
        raise raced(table)
    return written


def replace_files(table: Table, partitions: Sequence[Rewritten]) -> None:
    """A compaction of the snapshot that the table has loaded. It fails if the old files' rows have changed since."""
    change = table.java.newRewrite().validateFromSnapshot(int(str(table.snapshot)))
    for each in partitions:
        place = {"spec-id": each.old[0].spec_id, "partition": each.old[0].partition}
        for old in each.old:
            facts = {"record-count": old.rows, "file-size-in-bytes": old.size}
            content = "DATA" if old.content == DATA else "POSITION_DELETES"
            change.deleteFile(_in_java(table, old.path, place | facts | {"content": content}))
        folder = "".join(re.findall(r"[^/]+=[^/]*/", each.old[0].path.removeprefix(table.metadata["location"])))
        for path in each.data:
            change.addFile(_moved_in(table, path, folder, place | {"content": "DATA"}))
        for path in each.deletes:
            change.addFile(_moved_in(table, path, "", place | {"content": "POSITION_DELETES"}))
    with racing(table):
        change.commit()
    table.refresh()


def _data_file(table: Table, layout: Layout, staged: str, partition: str) -> Any:
    spec = table.spec(layout)
    values = {str(each["field-id"]): int(partition) for each in spec["fields"] if partition != NULL_PARTITION}
    folder = f"{layout.partition}={partition}/" if layout.partition else ""
    return _moved_in(table, staged, folder, {"content": "DATA", "spec-id": spec["spec-id"], "partition": values})


def _moved_in(table: Table, staged: str, folder: str, place: Json) -> Any:
    path = table.java.locationProvider().newDataLocation(f"{folder}{uuid.uuid4()}.parquet")
    described = _in_java(table, path, place | metrics_of(storage.stat(staged)))
    storage.move(staged, storage.normalized(path))
    return described


def _in_java(table: Table, path: str, facts: Json) -> Any:
    """Returns Iceberg's description of a file. Iceberg 1.11 writes other JSON, but still reads this."""
    described = json.dumps(facts | {"file-path": path, "file-format": "PARQUET"}, default=_as_text)
    tree = iceberg_class("util.JsonUtil").mapper().readTree(described)
    return iceberg_class("ContentFileParser").fromJson(tree, table.java.specs())


def _as_text(value: object) -> str:
    """Another program may have partitioned the table by a day, a time or a decimal."""
    return value.isoformat() if isinstance(value, date) else str(value)
