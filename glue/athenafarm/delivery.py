"""A table's files, of any kind, as one frame of values read by meaning."""

import re
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import reduce

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.functions import broadcast

from athenafarm import delimited, parquet, row_hash
from athenafarm.errors import DataError
from athenafarm.job import Run
from athenafarm.landing import Delivered
from athenafarm.parquet import Footer
from athenafarm.session import gathered, in_parallel, java_class
from athenafarm.sqltext import literal, quoted
from athenafarm.values import LOST_DIGITS, by_meaning, carried

Footers = Mapping[Delivered, Footer]


def inspect(run: Run, files: Sequence[Delivered], kinds: Mapping[str, str]) -> Footers:
    """Checks each file, and converts text to Parquet. Files without rows are left out."""

    def footer_of(each: Delivered) -> Footer | None:
        if parquet.is_parquet(each.file) or each.name.lower().endswith(".parquet"):
            footer = parquet.read_footer(each.file)
            parquet.check_columns(footer, kinds)
            return footer
        if delimited.is_delimited(each.name):
            return None
        raise DataError(
            f"{each.file.path} is neither Parquet nor delimited text (.csv, .tsv or .txt, also gzipped). "
            "Remove it, or start its name with _."
        )

    for each in files:
        if not each.file.size:
            run.warn(f"{each.file.path} is empty.")
    files = [each for each in files if each.file.size]
    footers = dict(zip(files, in_parallel(run.spark, footer_of, files, threads=16), strict=True))
    texts = [each for each, footer in footers.items() if footer is None]
    footers |= zip(texts, _convert(run, [each.file.path for each in texts], kinds), strict=True)
    return {each: footer for each, footer in footers.items() if footer and footer.rows}


def _convert(run: Run, paths: Sequence[str], kinds: Mapping[str, str]) -> list[Footer]:
    scratch = run.scratch

    def on_executor(path: str) -> Footer | str:
        try:
            return delimited.to_parquet(path, kinds, f"{scratch}/{uuid.uuid4().hex}.parquet")
        except DataError as error:
            return str(error)  # Raised here, it would be retried and come back inside a stack trace.

    results = (
        run.spark.sparkContext.parallelize(paths, min(len(paths), 200)).map(on_executor).collect() if paths else []
    )
    if refusal := next((result for result in results if isinstance(result, str)), None):
        raise DataError(refusal)
    return [result for result in results if isinstance(result, Footer)]


def other_columns(footers: Footers, kinds: Mapping[str, str]) -> set[str]:
    return {name for footer in footers.values() for name in footer.physical} - set(kinds)


def read(run: Run, spark: SparkSession, footers: Footers, kinds: Mapping[str, str], others: Sequence[str]) -> DataFrame:
    """With each row's `_hash`, and its file's `_rank` and `_day`. `_others` is one array, which copies quickly."""
    frames = []
    for frame, physical in parquet.read_by_schema(spark, footers.values()):
        packed = ", ".join(carried(name, physical[name]) if name in physical else "NULL" for name in others)
        added = f"{row_hash.in_spark(physical)} AS _hash", f"CAST(array({packed}) AS array<string>) AS _others"
        narrow = frame.selectExpr(*map(quoted, kinds), "_path", *added)
        frames.append(by_meaning(narrow, physical, kinds, run.contract["codes"]))
    return gathered(_with_ranks(run, reduce(DataFrame.union, frames), footers))


def _with_ranks(run: Run, rows: DataFrame, footers: Footers) -> DataFrame:
    if len({each.rank for each in footers}) == 1:
        return rows.selectExpr("*", "0 AS _rank", "0 AS _day").drop("_path")
    places = (
        f"({literal(_uri(run, footer.path))}, {each.rank}, {each.day.toordinal()})" for each, footer in footers.items()
    )
    ranks = rows.sparkSession.sql(f"SELECT * FROM VALUES {', '.join(places)} AS files (_path, _place, _day)")
    rank = "coalesce(_place, raise_error(concat('Spark read a file that was not listed: ', _path))) AS _rank"
    return rows.join(broadcast(ranks), "_path", "left").selectExpr("*", rank).drop("_path", "_place")


def _uri(run: Run, path: str) -> str:
    """As Spark spells it in `_metadata.file_path`."""
    hadoop_path = java_class(run.spark, "org.apache.hadoop.fs.Path")
    return str(hadoop_path(path if "://" in path else f"file:{path}").toUri().toString())


@contextmanager
def naming_the_file(footers: Footers) -> Iterator[None]:
    with parquet.naming_damage([each.file for each in footers]):
        try:
            yield
        except Exception as error:
            if not (lost := re.search(rf"(\S+) is a double above 2\^53 and {LOST_DIGITS}", str(error))):
                raise
            culprits = (each.file.path for each, footer in footers.items() if parquet.exceeds_double(footer, lost[1]))
            raise DataError(f"{next(culprits)}: {lost[0]}. Deliver it as text or a whole number.") from error
