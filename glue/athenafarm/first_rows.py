"""A new table's rows are staged as the very files that it will hold, so that they are written only once."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from athenafarm.batches import parquet_files
from athenafarm.scan import on_all_cores, row_groups
from athenafarm.session import in_parallel
from athenafarm.sqltext import quoted
from athenafarm.table import CODEC, Layout, Table
from athenafarm.table_files import TableFiles

# Spark leaves the column that names a folder out of its files, so this is a copy.
FOLDER_COLUMN = "_partition"


def takes_first_rows(table: Table, layout: Layout) -> bool:
    """Whether it is yet to be created, or is just as if it had been now."""
    if not table.load():
        return True
    return not table.snapshot() and TableFiles(table).ids == _ids(layout) and not table.is_partitioned_otherwise(layout)


def write_first_rows(layout: Layout, wanted: DataFrame, folder: str) -> int:
    """Returns how many there are."""
    columns = [F.col(quoted(name)).alias(name, metadata={"parquet.field.id": at}) for name, at in _ids(layout).items()]
    copies = {FOLDER_COLUMN: F.col(layout.partition)} if layout.partition else {}
    rows = wanted.selectExpr(*map(layout.typed, layout.columns)).select(*columns).withColumns(copies)
    ordered = rows.sortWithinPartitions(*copies, *map(quoted, layout.order or layout.key))
    ordered.write.parquet(folder, partitionBy=list(copies), compression=CODEC)
    return sum(_row_counts(folder).values())


def commit_first_rows(table: Table, layout: Layout, folder: str) -> None:
    files = TableFiles(table)

    def moved(path: str) -> object:
        return files.moved_from(path, path.split("/")[-2].removeprefix(f"{FOLDER_COLUMN}="))

    append = files.iceberg.newAppend()
    for file in in_parallel(table.spark, moved, _row_counts(folder)):
        append.appendFile(file)
    append.commit()


def _ids(layout: Layout) -> dict[str, int]:
    """Those that Iceberg will give the columns when the table is created."""
    return {name: number for number, name in enumerate(layout.columns, start=1)}


def _row_counts(folder: str) -> dict[str, int]:
    """Of the files that have rows."""
    files = on_all_cores(row_groups, parquet_files(folder))
    return {groups[0].path: groups[0].metadata.num_rows for groups in files if groups}
