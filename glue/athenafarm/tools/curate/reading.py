"""Reads files of events into one frame, with a row for each record and the reason why it is faulty, if it is."""

from collections.abc import Iterator, Sequence
from functools import partial, reduce

from pyspark.sql import DataFrame, Row, SparkSession
from pyspark.sql import functions as F

from athenafarm.engine import spark_files
from athenafarm.engine.frames import count_where, materialize
from athenafarm.engine.spark_session import spark_of
from athenafarm.formats import parquet
from athenafarm.iceberg.layout import Layout
from athenafarm.runtime import storage
from athenafarm.runtime.errors import DataError, root_cause
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.parquet_footer import MAGIC
from athenafarm.runtime.sqltext import quoted
from athenafarm.runtime.storage import File
from athenafarm.runtime.threads import in_parallel
from athenafarm.tools.curate import records
from athenafarm.tools.curate.rules import ENVELOPE, read_event

# These columns order the records of one file: Spark's block of the file, the line in it, and the object in that line.
POSITION = ("block", "line", "object")
COLUMNS = {
    "source_file": "string",
    **dict.fromkeys(POSITION, "bigint"),
    "raw_record": "binary",
    **ENVELOPE,
    "publish_time": "bigint",
    "fields": "map<string,string>",
    "reason": "string",
    # A file that cannot be decompressed gives one row, with the cause here.
    "damage": "string",
}


def read_events(run: Run, files: Sequence[File], required: Sequence[str]) -> tuple[DataFrame, int, int]:
    """Returns the records, their number, and the number of those that break no rule."""
    spark = spark_of(run)
    with spark_files.naming_damage(files):
        rows = _pieces(spark, files).rdd.flatMap(partial(_parse_piece, required))
        parsed = spark.createDataFrame(rows, Layout(COLUMNS, []).ddl, verifySchema=False).withColumns(
            {
                "publish_time": F.timestamp_micros("publish_time"),
                "digest": F.xxhash64(F.col("raw_record").cast("string")),
                "raw_record": F.expr("IF(reason IS NULL, NULL, decode(raw_record, 'UTF-8'))"),
            }
        )
        events, total = materialize(run, parsed)
    counts = count_where(events, {"valid": "reason IS NULL", "damaged": "damage IS NOT NULL"})
    if counts["damaged"]:
        [first] = events.where("damage IS NOT NULL").selectExpr("source_file", "damage").take(1)
        raise DataError(
            say("{file} is cut off or damaged ({cause}). Deliver it again.", [first.source_file, first.damage])
        )
    return events, total, counts["valid"]


def _form(file: File) -> str:
    head = storage.read_part(file.path, 0, records.head_size(file.path))
    if file.path.endswith(".parquet") or head.startswith(MAGIC):
        return "parquet"
    return "lines" if records.is_readable_by_line(file.path, head) else "whole"


def _pieces(spark: SparkSession, files: Sequence[File]) -> DataFrame:
    """A piece is a Parquet row as JSON, a line of text, or a whole file. It holds any number of records."""
    forms = in_parallel(_form, files, threads=8)
    footers = []
    by_line: list[str] = []
    whole: list[str] = []
    for file, form in zip(files, forms, strict=True):
        if form == "parquet":
            footers.append(parquet.read_footer(file))
        else:
            (by_line if form == "lines" else whole).append(file.path)

    frames = [_as_json(frame) for frame in spark_files.read_as_stored(spark, footers)]
    # The paths are neither globs nor partitions, whatever characters they hold.
    options = {"__globPaths__": "false", "recursiveFileLookup": "true"}
    if by_line:
        lines = spark.read.options(**options).text(by_line)
        place = ("_metadata.file_path", "_metadata.file_block_start", "monotonically_increasing_id()")
        frames.append(lines.selectExpr("binary(value)", "false", *place))
    if whole:
        contents = spark.read.options(**options).format("binaryFile").load(whole)
        frames.append(contents.selectExpr("content", "true", "_metadata.file_path", "0L AS block", "0L AS line"))
    return reduce(DataFrame.union, frames).toDF("content", "is_file", "source_file", "block", "line")


def _as_json(rows: DataFrame) -> DataFrame:
    # Some writers store text as binary, without marking it as text.
    values = [
        F.expr(f"string({quoted(name)})" if kind == "binary" else quoted(name)).alias(name)
        for name, kind in rows.drop("_path", "_row").dtypes
    ]
    content = F.to_json(F.struct(*values), spark_files.EXACT_JSON).cast("binary")
    return rows.select(content, F.lit(False), "_path", F.lit(0).cast("bigint"), "_row")


def _parse_piece(required: Sequence[str], piece: Row) -> Iterator[tuple[object, ...]]:
    """Runs on Spark's executors, and yields the values of COLUMNS."""
    place = {"source_file": piece.source_file, "block": piece.block, "line": piece.line}
    try:
        split = (records.split_file if piece.is_file else records.split_line)(bytes(piece.content))
    except OSError as error:
        # The JVM can unpickle only plain text.
        yield tuple(map((place | {"damage": str(root_cause(error))}).get, COLUMNS))
        return
    for index, record in enumerate(split):
        yield tuple(map((place | {"object": index, "raw_record": record} | read_event(record, required)).get, COLUMNS))
