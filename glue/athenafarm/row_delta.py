"""Commits a small difference as MERGE would, but from the known places of the old rows: with no scan and no query."""

import uuid
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from athenafarm.batches import conformed, parquet_files, read_parquet, write_parquet
from athenafarm.session import java_class
from athenafarm.table import PLACE, Layout, Table

# The Iceberg specification reserves these.
DELETE_FIELD_IDS = {"file_path": 2147483546, "pos": 2147483545}


def commit_row_delta(table: Table, layout: Layout, base: str | None, folder: str) -> None:
    """`folder` holds what `stage_few` found against the snapshot `base`."""
    places = [f"_old.{name}" for name in (*PLACE, layout.partition) if name]
    staged = pa.concat_tables(read_parquet(path, [*layout.columns, "_op", *places]) for path in parquet_files(folder))
    writer = _Writer(table)
    delta = writer.iceberg.newRowDelta().validateNoConflictingDataFiles()
    if base:
        delta.validateFromSnapshot(int(base))
    new = conformed(staged.filter(pc.not_equal(staged["_op"], "delete")), layout)
    for partition, rows in _partitions(new, layout):
        order = [(name, "ascending") for name in layout.order or layout.key]
        delta.addRows(writer.data_file(rows.sort_by(order, null_placement="at_start"), partition))
    old = pa.Table.from_struct_array(staged["_old"].combine_chunks()).filter(pc.not_equal(staged["_op"], "insert"))
    for partition, rows in _partitions(old, layout):
        deleted = pa.table({"file_path": rows["_file"], "pos": rows["_pos"]})
        delta.addDeletes(
            writer.delete_file(deleted.sort_by([(name, "ascending") for name in DELETE_FIELD_IDS]), partition)
        )
    delta.commit()


def _partitions(rows: pa.Table, layout: Layout) -> Iterator[tuple[str, pa.Table]]:
    column = rows[layout.partition] if layout.partition else pa.nulls(len(rows))
    values = column.cast(pa.string()).fill_null("__HIVE_DEFAULT_PARTITION__")  # Iceberg reads that as NULL.
    for value in pc.unique(values).to_pylist():
        yield value, rows.filter(pc.equal(values, value))


class _Writer:
    """Writes Parquet files into a table's folder, and describes them to Iceberg."""

    def __init__(self, table: Table) -> None:
        self._spark = table.spark
        self.iceberg = table.load()
        self._spec = self.iceberg.spec()
        self._ids = {field["name"]: field["id"] for field in table.fields(self.iceberg)}

    def _class(self, name: str) -> Any:
        return java_class(self._spark, f"org.apache.iceberg.{name}")

    def data_file(self, rows: pa.Table, partition: str) -> Any:
        fields = [_numbered(field, self._ids[field.name]) for field in rows.schema]
        metrics = self._class("MetricsConfig").forTable(self.iceberg)
        return self._write(self._class("DataFiles").builder(self._spec), rows, fields, partition, metrics)

    def delete_file(self, rows: pa.Table, partition: str) -> Any:
        fields = [_numbered(field, DELETE_FIELD_IDS[field.name]).with_nullable(False) for field in rows.schema]
        builder = self._class("FileMetadata").deleteFileBuilder(self._spec).ofPositionDeletes()
        metrics = self._class("MetricsConfig").forPositionDelete(self.iceberg)
        return self._write(builder, rows, fields, partition, metrics)

    def _write(self, builder: Any, rows: pa.Table, fields: list[pa.Field], partition: str, metrics: Any) -> Any:
        name, locations = f"{uuid.uuid4()}.parquet", self.iceberg.locationProvider()
        if self._spec.isPartitioned():
            # Only a data file's builder can turn text into a partition's value.
            example = self._class("DataFiles").builder(self._spec).withPartitionValues([partition])
            value = example.withPath(name).withFileSizeInBytes(0).withRecordCount(0).build().partition()
            builder.withPartition(value)
            path = locations.newDataLocation(self._spec, value, name)
        else:
            path = locations.newDataLocation(name)
        write_parquet(path, rows.cast(pa.schema(fields)))
        file = self.iceberg.io().newInputFile(path)
        measured = self._class("parquet.ParquetUtil").fileMetrics(file, metrics)
        return builder.withPath(path).withFileSizeInBytes(file.getLength()).withMetrics(measured).build()


def _numbered(field: pa.Field, number: int) -> pa.Field:
    return field.with_metadata({"PARQUET:field_id": str(number)})
