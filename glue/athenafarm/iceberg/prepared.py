"""A draft that outlives its job. All of its files are written, so committing it only moves the catalog's pointer."""

import json
import time
import uuid
from dataclasses import dataclass

from botocore.exceptions import ClientError

from athenafarm.iceberg.catalog import iceberg_class
from athenafarm.iceberg.draft import Draft, creation, raced, racing
from athenafarm.iceberg.files import files_of
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.table import Table
from athenafarm.runtime import storage
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.resources import Json
from athenafarm.runtime.threads import in_parallel

# The table's property that tells whether the commit was made, even once its snapshot has expired.
COMMIT_PROPERTY = "athenafarm.commit"


@dataclass(frozen=True)
class Prepared:
    """It is stored as JSON, under these names."""

    warehouse: str
    database: str
    name: str
    # The metadata file that it builds on, or None for a new table.
    base: str | None
    metadata: Json

    @classmethod
    def of(cls, draft: Draft) -> "Prepared":
        draft.refresh()
        properties = draft.metadata["properties"] | {COMMIT_PROPERTY: uuid.uuid4().hex}
        return cls(draft.warehouse, draft.database, draft.name, draft.file, draft.metadata | {"properties": properties})

    @property
    def table(self) -> Table:
        """As it will be."""
        return Table(self.warehouse, self.database, self.name, metadata=self.metadata)

    def open(self) -> Table:
        """The table as it is."""
        return Table(self.warehouse, self.database, self.name)

    def is_committed(self, table: Table) -> bool:
        return bool(
            table.metadata.get("properties", {}).get(COMMIT_PROPERTY) == self.metadata["properties"][COMMIT_PROPERTY]
        )

    def is_intact(self) -> bool:
        """To a program that tidies the table its new files are orphans, and the older ones may have been replaced."""
        try:
            in_parallel(storage.stat, files_of(self.table, self.table.snapshot), threads=16)
        except (FileNotFoundError, ClientError) as error:
            if isinstance(error, ClientError) and error.response["Error"]["Code"] not in ("404", "NoSuchKey"):
                raise
            return False
        return True

    def commit(self, table: Table) -> None:
        """In the place of the version that `table` has loaded. It fails if that is no longer the current one."""
        operations = table.java.operations() if table.java else creation(table, Layout({}, [])).underlyingOps()
        current = operations.current()
        if (current and storage.normalized(current.metadataFileLocation())) != table.file:
            raise raced(table)
        # A reader who travels in time must not find the rows before they were published.
        now, log = max(round(time.time() * 1000), self.metadata["last-updated-ms"]), self.metadata["snapshot-log"]
        if log and str(log[-1]["snapshot-id"]) not in table.snapshots:
            log = [*log[:-1], log[-1] | {"timestamp-ms": now}]
        metadata = self.metadata | {"last-updated-ms": now, "snapshot-log": log}
        with racing(table):
            operations.commit(current, iceberg_class("TableMetadataParser").fromJson(json.dumps(metadata)))

    def discard(self) -> None:
        """Removes its new files. If there is any doubt that the table lacks them, they are left to Maintenance."""
        try:
            table = self.open()
        except DataError:
            return
        if table.file == self.base and self.is_intact():
            for path in files_of(self.table, self.table.snapshot) - files_of(table, table.snapshot):
                storage.remove(path)
