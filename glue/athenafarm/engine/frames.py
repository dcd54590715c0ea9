"""Helpers for Spark's frames."""

import uuid
from collections.abc import Mapping, Sequence

from pyspark.sql import DataFrame

from athenafarm.engine.spark_files import read_parquet
from athenafarm.runtime import storage
from athenafarm.runtime.job import Run
from athenafarm.runtime.parquet_footer import read_metadata
from athenafarm.runtime.sqltext import listed, quoted
from athenafarm.runtime.threads import in_parallel


def written_files(folder: str) -> dict[str, int]:
    """Returns the number of rows in each Parquet file that Spark has written.

    Spark's own `observe` would save this look, but it counts twice if a stage is rerun, and may never answer.
    """
    files = [file for file in storage.walk(folder) if file.path.endswith(".parquet")]
    rows = in_parallel(lambda file: int(read_metadata(file).num_rows), files, threads=16)
    return {file.path: count for file, count in zip(files, rows, strict=True)}


def count_where(frame: DataFrame, conditions: Mapping[str, str]) -> dict[str, int]:
    """Counts the rows that meet each condition, in one pass."""
    [counts] = frame.selectExpr(*(f"count_if({condition})" for condition in conditions.values())).collect()
    return dict(zip(conditions, counts, strict=True))


def materialize(run: Run, frame: DataFrame) -> tuple[DataFrame, int]:
    """Computes a frame once and counts it. Unlike a cache, files keep later plans short and outlive an executor."""
    folder = f"{run.scratch}/{uuid.uuid4().hex}"
    frame.write.parquet(folder)
    return read_parquet(frame.sparkSession, [folder], frame.schema), sum(written_files(folder).values())


def on_driver(frame: DataFrame, most_rows: int) -> tuple[DataFrame, int] | None:
    """Like `materialize`, but it keeps the rows in the driver's memory. None if they are too many."""

    def cast(rows: DataFrame, kind: str) -> DataFrame:
        return rows.selectExpr(*(f"CAST({name} AS {kind}) AS {name}" if is_text else name for name, is_text in columns))

    # Java's strings would replace bytes that are no UTF-8, so text goes as bytes.
    columns = [(quoted(name), kind == "string") for name, kind in frame.dtypes]
    sent, spark = cast(frame, "binary").limit(most_rows + 1)._jdf, frame.sparkSession
    if (count := len(rows := sent.collectAsList())) > most_rows:
        return None
    return cast(DataFrame(spark._jsparkSession.createDataFrame(rows, sent.schema()), spark), "string"), count


def first_of(frame: DataFrame, key: Sequence[str], order: Sequence[str]) -> DataFrame:
    """One row for each key. `order` is SQL. It should leave no tie, or a re-run may keep another row."""
    place = f"row_number() OVER (PARTITION BY {listed(key)} ORDER BY {', '.join(order)}) AS _place"
    return frame.selectExpr("*", place).where("_place = 1").drop("_place")
