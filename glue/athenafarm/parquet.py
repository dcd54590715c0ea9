"""Reads Parquet files whose columns differ in name case, order and type."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from io import BytesIO
from typing import Any
from urllib.parse import unquote

import pyarrow.compute
import pyarrow.parquet
from py4j.protocol import Py4JJavaError
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_type

from athenafarm import storage
from athenafarm.errors import DataError, root_cause
from athenafarm.sqltext import quoted
from athenafarm.storage import File
from athenafarm.values import DELIMITED, FROM_NANOSECONDS, LOST_DIGITS, NANOSECONDS

MAGIC = b"PAR1"
MAX_COLUMNS = 2_000
# A column with no type, since it holds only NULL.
EMPTY = "void"
# Spark's JSON would otherwise cut times to milliseconds.
EXACT_JSON = {"ignoreNullFields": "false", "timestampNTZFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSS"}
EXACT_JSON["timestampFormat"] = f"{EXACT_JSON['timestampNTZFormat']}XXX"

PLAIN_TYPES = {"BOOLEAN": "boolean", "INT32": "int", "INT64": "bigint", "INT96": "timestamp"}
PLAIN_TYPES |= {"FLOAT": "float", "DOUBLE": "double"}
STORED_AS = {NANOSECONDS: "bigint", DELIMITED: "string"}


@dataclass(frozen=True)
class Footer:
    path: str
    rows: int
    # Each column's name in the file, and its physical type.
    columns: tuple[tuple[str, str], ...]
    # The names, in the file's own order.
    order: tuple[str, ...]

    @property
    def physical(self) -> dict[str, str]:
        """The type in which we read each column, by our name for it, in the file's order."""
        kinds = dict(self.columns)
        return {
            column_name(name): "string" if kinds[name] == EMPTY or is_nested(kinds[name]) else kinds[name]
            for name in self.order
        }


def is_nested(physical: str) -> bool:
    return "<" in physical


def column_name(name: str) -> str:
    """Names that start with "_" are kept for our own columns and Iceberg's."""
    plain = name.strip().lower()
    return f"x{plain}" if plain.startswith("_") else plain


def is_parquet(file: File) -> bool:
    with storage.open_stream(file.path) as stream:
        return stream.read(len(MAGIC)) == MAGIC


def _flat_type(column: Any) -> str:
    logical = json.loads(column.logical_type.to_json())
    match logical["Type"], column.physical_type:
        case "Null", _:
            return EMPTY
        case "Decimal", _:
            return f"decimal({column.precision},{column.scale})"
        case "Timestamp", _ if logical["timeUnit"] == "nanoseconds":
            return NANOSECONDS
        case "Timestamp", _:
            return "timestamp" if logical["isAdjustedToUTC"] else "timestamp_ntz"
        case "Date", _:
            return "date"
        case "Int", _ if not logical["isSigned"] and logical["bitWidth"] >= 32:
            return "bigint" if logical["bitWidth"] == 32 else "decimal(20,0)"
        case "String" | "Enum" | "JSON", _:
            return "string"
        case _, physical:
            return PLAIN_TYPES.get(physical, "binary")


def read_footer(file: File) -> Footer:
    try:
        length = int.from_bytes(storage.read(file.path, max(0, file.size - 8))[:4], "little")
        tail = storage.read(file.path, max(0, file.size - 8 - length))
        metadata = pyarrow.parquet.read_metadata(BytesIO(MAGIC + tail))
        flat = {column.name: _flat_type(column) for column in metadata.schema if column.path == column.name}
        fields = metadata.schema.to_arrow_schema()
        columns = [(field.name, flat.get(field.name) or from_arrow_type(field.type).simpleString()) for field in fields]
    except (pyarrow.ArrowException, OSError, TypeError) as error:
        raise DataError(f"{file.path} is cut off or damaged ({error}). Deliver it again.") from error
    return Footer(file.path, metadata.num_rows, tuple(sorted(columns)), tuple(name for name, _ in columns))


def check_names(path: str, names: Sequence[str], required: Iterable[str]) -> None:
    if len(names) > MAX_COLUMNS:
        raise DataError(f"{path} has {len(names):,} columns; the limit is {MAX_COLUMNS:,}. Deliver fewer.")
    plain = [column_name(name) for name in names]
    if repeated := sorted({name for name in plain if plain.count(name) > 1}):
        raise DataError(f"{path} has the column {repeated[0]} twice. Remove or rename one.")
    if missing := [name for name in required if name not in plain]:
        raise DataError(f"{path} lacks the column {', '.join(missing)}. Deliver it again with all columns.")


def check_columns(footer: Footer, kinds: Mapping[str, str]) -> None:
    check_names(footer.path, [name for name, _ in footer.columns], kinds)
    for name, physical in footer.columns:
        if physical == "float" and kinds.get(column_name(name), "").startswith(("id", "number", "stamp")):
            raise DataError(
                f"{footer.path}: {column_name(name)} is a 32-bit float and {LOST_DIGITS}. "
                "Deliver it as text or a whole number."
            )


def read_by_schema(spark: SparkSession, footers: Iterable[Footer]) -> list[tuple[DataFrame, dict[str, str]]]:
    """One frame per schema, with lower-case names and `_path`, and the physical type of each column."""
    return [(_read(spark, group), group[0].physical) for group in _by_schema(footers)]


def _by_schema(footers: Iterable[Footer]) -> Iterable[list[Footer]]:
    groups = defaultdict(list)
    for footer in footers:
        groups[footer.columns].append(footer)
    return groups.values()


def read_as_stored(spark: SparkSession, footers: Iterable[Footer]) -> Iterator[DataFrame]:
    """One frame per schema, with the files' own names, order and types, and each row's `_path` and `_row`."""
    # Spark would start a task for each file, only to learn its size.
    spark.conf.set("spark.sql.sources.parallelPartitionDiscovery.parallelism", spark.sparkContext.defaultParallelism)
    for group in _by_schema(footers):
        kinds = dict(group[0].columns)
        values = {EMPTY: "NULL", NANOSECONDS: FROM_NANOSECONDS}
        selected = (
            f"{values.get(kinds[name], '{}').format(quoted(name))} AS {quoted(name)}" for name in group[0].order
        )
        stored = _open(spark, [footer.path for footer in group], kinds)
        yield stored.selectExpr(*selected, "_metadata.file_path AS _path", "_metadata.row_index AS _row")


@contextmanager
def naming_damage(files: Iterable[Footer | File]) -> Iterator[None]:
    """Some damage shows only when Spark reads the rows."""
    try:
        yield
    except Py4JJavaError as error:
        text = unquote(str(error))
        if path := next((file.path for file in files if file.path in text), None):
            raise DataError(f"{path} cannot be read ({root_cause(error)}). Deliver it again.") from error
        raise


def _open(spark: SparkSession, paths: list[str], columns: dict[str, str]) -> DataFrame:
    stored = (f"{quoted(name)} {STORED_AS.get(kind, kind)}" for name, kind in columns.items() if kind != EMPTY)
    # The paths are neither globs nor partitions, whatever they hold.
    reader = spark.read.options(__globPaths__="false", recursiveFileLookup="true").schema(", ".join(stored))
    return reader.parquet(*paths)


def _read(spark: SparkSession, group: list[Footer]) -> DataFrame:
    columns, selected = dict(group[0].columns), []
    for name, kind in columns.items():
        value = (
            "CAST(NULL AS string)" if kind == EMPTY else f"to_json({quoted(name)})" if is_nested(kind) else quoted(name)
        )
        selected.append(f"{value} AS {quoted(column_name(name))}")
    stored = _open(spark, [footer.path for footer in group], columns)
    return stored.selectExpr(*selected, "_metadata.file_path AS _path")


def exceeds_double(footer: Footer, column: str) -> bool:
    """Finds the file that Spark refused, which Spark does not name."""
    names = [name for name, kind in footer.columns if column_name(name) == column and kind == "double"]
    values = pyarrow.parquet.read_table(BytesIO(storage.read(footer.path)), columns=names).columns if names else []
    return any((pyarrow.compute.max(pyarrow.compute.abs(each)).as_py() or 0) > 2**53 for each in values)
