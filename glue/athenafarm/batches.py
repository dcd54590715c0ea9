"""Small tables in Arrow on the driver, and their ways to and from Spark."""

from collections.abc import Iterable, Sequence
from io import BytesIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyspark.sql import DataFrame, SparkSession

from athenafarm import storage
from athenafarm.job import Run
from athenafarm.session import DRIVER_ROWS, gathered
from athenafarm.table import CODEC, Layout

ARROW_TYPES = {
    "string": pa.string(),
    "bigint": pa.int64(),
    "date": pa.date32(),
    "timestamp": pa.timestamp("us", "UTC"),
    "decimal(38,18)": pa.decimal128(38, 18),
}
SPARK_TYPES = {arrow: spark for spark, arrow in ARROW_TYPES.items()}


class WholeRunError(Exception):
    """The changes are too many, or not known. Spark compares everything instead, and this is the reason."""


def refuse_too_many(rows: int) -> None:
    if rows > DRIVER_ROWS:
        raise WholeRunError(f"the changes reach over {DRIVER_ROWS:,} rows of one table")


def conformed(rows: pa.Table, layout: Layout) -> pa.Table:
    """The layout's columns. One that was added after the file was written is NULL."""
    present = set(rows.column_names)
    columns = {name: rows[name] if name in present else pa.nulls(len(rows)) for name in layout.columns}
    return pa.table(columns).cast(pa.schema({name: ARROW_TYPES[kind] for name, kind in layout.columns.items()}))


def stacked(tables: Iterable[pa.Table], layout: Layout) -> pa.Table:
    return pa.concat_tables(conformed(rows, layout) for rows in [pa.table({}), *tables])


def as_one(rows: pa.Table | pa.RecordBatch) -> pa.ChunkedArray:
    """One value for each row, equal where all of the row's are. Here NULL equals NULL."""
    texts = (column.cast(pa.string()).cast(pa.binary()) for column in rows.columns)
    # UTF-8 has neither byte.
    return pc.binary_join_element_wise(*texts, b"\xff", null_handling="replace", null_replacement=b"\xfe")


def parquet_files(folder: str) -> list[str]:
    return [file.path for file in storage.walk(folder) if file.path.endswith(".parquet")]


def read_parquet(path: str, columns: Sequence[str]) -> pa.Table:
    """Those of the columns that the file has."""
    return pq.ParquetFile(BytesIO(storage.read(storage.normalized(path)))).read(columns)


def write_parquet(path: str, rows: pa.Table, keeps_metadata: bool = False) -> None:
    content = BytesIO()
    pq.write_table(rows, content, compression=CODEC, store_schema=keeps_metadata)
    content.seek(0)
    storage.write(storage.normalized(path), content)


def as_frame(run: Run, rows: pa.Table, spark: SparkSession | None = None) -> DataFrame:
    """Frames that are to meet must be given one session."""
    path = f"{run.scratch_name()}.parquet"
    write_parquet(path, rows)
    layout = Layout({field.name: SPARK_TYPES[field.type] for field in rows.schema}, ())
    return gathered((spark or run.spark_for(len(rows))).read.schema(layout.ddl).parquet(path))


def collected(run: Run, frame: DataFrame, layout: Layout) -> pa.Table:
    """Through files, since PySpark needs pandas to return Arrow."""
    folder, parts = run.scratch_name(), []
    frame.selectExpr(*(layout.typed(name) for name in layout.columns)).write.parquet(folder)
    for path in parquet_files(folder):
        parts.append(read_parquet(path, list(layout.columns)))
        refuse_too_many(sum(map(len, parts)))
    return stacked(parts, layout)
