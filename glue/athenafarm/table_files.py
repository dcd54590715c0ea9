"""Puts Parquet files into a table's folder, and describes them to Iceberg. The caller commits them."""

import uuid
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pyarrow as pa

from athenafarm import storage
from athenafarm.batches import write_parquet
from athenafarm.session import java_class
from athenafarm.table import Table

# The Iceberg specification reserves these.
DELETE_FIELD_IDS = {"file_path": 2147483546, "pos": 2147483545}
# Spark writes this for a partition's value, and Iceberg reads it.
NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


class TableFiles:
    def __init__(self, table: Table) -> None:
        self._spark = table.spark
        self.iceberg = table.load()
        self.ids: dict[str, int] = {field["name"]: field["id"] for field in table.fields(self.iceberg)}
        self._spec = self.iceberg.spec()

    def of_rows(self, rows: pa.Table, partition: str) -> Any:
        return self._data_file(partial(write_parquet, rows=_numbered(rows, self.ids, is_nullable=True)), partition)

    def moved_from(self, path: str, partition: str) -> Any:
        """The file's columns must carry the table's field ids."""
        return self._data_file(partial(storage.move, path), partition)

    def of_deletes(self, places: pa.Table, partition: str) -> Any:
        builder = self._class("FileMetadata").deleteFileBuilder(self._spec).ofPositionDeletes()
        write = partial(write_parquet, rows=_numbered(places, DELETE_FIELD_IDS, is_nullable=False))
        return self._add(builder, write, partition, self._class("MetricsConfig").forPositionDelete(self.iceberg))

    def _class(self, name: str) -> Any:
        return java_class(self._spark, f"org.apache.iceberg.{name}")

    def _data_file(self, write: Callable[[str], None], partition: str) -> Any:
        metrics = self._class("MetricsConfig").forTable(self.iceberg)
        return self._add(self._class("DataFiles").builder(self._spec), write, partition, metrics)

    def _add(self, builder: Any, write: Callable[[str], None], partition: str, metrics: Any) -> Any:
        name, locations = f"{uuid.uuid4()}.parquet", self.iceberg.locationProvider()
        if self._spec.isPartitioned():
            # Only a data file's builder can turn text into a partition's value.
            example = self._class("DataFiles").builder(self._spec).withPartitionValues([partition])
            value = example.withPath(name).withFileSizeInBytes(0).withRecordCount(0).build().partition()
            builder.withPartition(value)
            path = locations.newDataLocation(self._spec, value, name)
        else:
            path = locations.newDataLocation(name)
        write(storage.normalized(path))
        file = self.iceberg.io().newInputFile(path)
        measured = self._class("parquet.ParquetUtil").fileMetrics(file, metrics)
        return builder.withPath(path).withFileSizeInBytes(file.getLength()).withMetrics(measured).build()


def _numbered(rows: pa.Table, ids: Mapping[str, int], is_nullable: bool) -> pa.Table:
    fields = (
        pa.field(each.name, each.type, is_nullable, {"PARQUET:field_id": str(ids[each.name])}) for each in rows.schema
    )
    return rows.cast(pa.schema(fields))
