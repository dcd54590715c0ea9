"""Commits a small difference as MERGE would, but from the known places of the old rows: with no scan and no query."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from athenafarm.batches import conformed, parquet_files, read_parquet
from athenafarm.table import PLACE, Layout, Table
from athenafarm.table_files import DELETE_FIELD_IDS, NULL_PARTITION, TableFiles


def commit_row_delta(table: Table, layout: Layout, base: str | None, folder: str) -> None:
    """`folder` holds what `stage_few` found against the snapshot `base`."""
    places = [f"_old.{name}" for name in (*PLACE, layout.partition) if name]
    staged = pa.concat_tables(read_parquet(path, [*layout.columns, "_op", *places]) for path in parquet_files(folder))
    files = TableFiles(table)
    delta = files.iceberg.newRowDelta().validateNoConflictingDataFiles()
    if base:
        delta.validateFromSnapshot(int(base))
    new = conformed(staged.filter(pc.not_equal(staged["_op"], "delete")), layout)
    for partition, rows in _partitions(new, layout):
        order = [(name, "ascending") for name in layout.order or layout.key]
        delta.addRows(files.of_rows(rows.sort_by(order, null_placement="at_start"), partition))
    old = pa.Table.from_struct_array(staged["_old"].combine_chunks()).filter(pc.not_equal(staged["_op"], "insert"))
    for partition, rows in _partitions(old, layout):
        in_order = rows.select(list(PLACE)).sort_by([(name, "ascending") for name in PLACE])
        delta.addDeletes(files.of_deletes(in_order.rename_columns(list(DELETE_FIELD_IDS)), partition))
    delta.commit()


def _partitions(rows: pa.Table, layout: Layout) -> Iterator[tuple[str, pa.Table]]:
    column = rows[layout.partition] if layout.partition else pa.nulls(len(rows))
    values = column.cast(pa.string()).fill_null(NULL_PARTITION)
    for value in pc.unique(values).to_pylist():
        yield value, rows.filter(pc.equal(values, value))
