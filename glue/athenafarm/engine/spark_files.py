"""Delivered Parquet files and JDBC queries as Spark's frames."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from urllib.parse import unquote

from py4j.protocol import Py4JJavaError
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StructType

from athenafarm.formats.parquet import EMPTY, NANOSECONDS, RARE_NESTED, TIMES_OF_DAY, WIDE_DECIMAL, Footer, by_schema
from athenafarm.formats.values import DELIMITED
from athenafarm.runtime.errors import DataError, root_cause
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import quoted
from athenafarm.runtime.storage import File

STORED_AS = {NANOSECONDS: "bigint", DELIMITED: "string"}
STORED_AS |= {kind: "int" if units == 1000 else "bigint" for kind, units in TIMES_OF_DAY.items()}
READ_AS = {EMPTY: "NULL", NANOSECONDS: "timestamp_micros(({0} - pmod({0}, 1000)) DIV 1000)"}
READ_AS |= {
    kind: f"""concat(
        lpad({{0}} DIV {units * 3600}, 2, '0'), date_format(timestamp_seconds({{0}} DIV {units}), ':mm:ss'),
        regexp_replace(concat('.', lpad({{0}} % {units}, {len(str(units)) - 1}, '0')), '[.]?0*$', ''))"""
    for kind, units in TIMES_OF_DAY.items()
}
# Spark's JSON would otherwise cut times to milliseconds.
EXACT_JSON = {"ignoreNullFields": "false", "timestampNTZFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSS"}
EXACT_JSON["timestampFormat"] = f"{EXACT_JSON['timestampNTZFormat']}XXX"


def read_parquet(spark: SparkSession, paths: Iterable[str], schema: StructType | str) -> DataFrame:
    # Spark would start a task for each file, only to learn its size.
    spark.conf.set("spark.sql.sources.parallelPartitionDiscovery.parallelism", spark.sparkContext.defaultParallelism)
    # The paths are neither globs nor partitions, whatever they hold.
    return spark.read.options(__globPaths__="false", recursiveFileLookup="true").schema(schema).parquet(*paths)


def read_group(spark: SparkSession, group: Sequence[Footer]) -> DataFrame:
    """Files of one schema, with their own names, order and types, and each row's `_path` and `_row`."""
    kinds = dict(group[0].columns)
    if rare := [name for name, kind in kinds.items() if kind == WIDE_DECIMAL or RARE_NESTED in kind]:
        raise DataError(
            say("{file}: {column} has a type that Spark cannot read. Deliver it as text.", [group[0].path, rare[0]])
        )
    stored = (f"{quoted(name)} {STORED_AS.get(kind, kind)}" for name, kind in kinds.items() if kind != EMPTY)
    values = (f"{READ_AS.get(kinds[name], '{}').format(quoted(name))} AS {quoted(name)}" for name in group[0].order)
    frame = read_parquet(spark, [footer.path for footer in group], ", ".join(stored))
    return frame.selectExpr(*values, "_metadata.file_path AS _path", "_metadata.row_index AS _row")


def read_as_stored(spark: SparkSession, footers: Iterable[Footer]) -> list[DataFrame]:
    return [read_group(spark, group) for group in by_schema(footers)]


@contextmanager
def naming_damage(files: Iterable[Footer | File]) -> Iterator[None]:
    """Some damage shows only when Spark reads the rows."""
    try:
        yield
    except Py4JJavaError as error:
        text = unquote(str(error))
        if path := next((file.path for file in files if file.path in text), None):
            raise DataError(
                say("{file} cannot be read ({cause}). Deliver it again.", [path, root_cause(error)])
            ) from error
        raise


def read_jdbc(
    spark: SparkSession, url: str, query: str, parts: Sequence[str], properties: Mapping[str, str]
) -> DataFrame:
    """One connection for each part's condition."""
    return spark.read.jdbc(url, f"({query}) q", predicates=list(parts), properties=dict(properties))
